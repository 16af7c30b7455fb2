//! A radio's amplifiers, and the gain that each is given.

use super::choice::not_offered;
use super::family::Family;
use super::{Gain, GainElement, ValueSpan};
use crate::error::{Error, ErrorKind, Result};

/// What a driver does not tell of an amplifier. All in dB.
struct KnownAmplifier {
    family: Family,
    name: &'static str,
    /// From the driver's source. Where the steps are uneven, the largest.
    step: f64,
    uneven_steps: &'static [f64],
    /// Judged: the gain goes early, where it adds least noise. A HackRF's fragile front amplifier stays off.
    default: f64,
}

const LIME_LNA_DB: [f64; 15] = [0., 3., 6., 9., 12., 15., 18., 21., 24., 25., 26., 27., 28., 29., 30.];
const KNOWN: [KnownAmplifier; 7] = [
    known(Family::HackRf, "LNA", 8.0, &[], 32.0),
    known(Family::HackRf, "VGA", 2.0, &[], 24.0),
    known(Family::HackRf, "AMP", 14.0, &[], 0.0),
    known(Family::Lime, "LNA", 3.0, &LIME_LNA_DB, 27.0),
    known(Family::Lime, "TIA", 9.0, &[0.0, 9.0, 12.0], 9.0),
    known(Family::Lime, "PGA", 1.0, &[], 0.0),
    known(Family::BladeRf, "lna", 3.0, &[], 6.0),
];
/// For any other amplifier, the default's place in its range. Judged.
const USUAL_SHARE: f64 = 0.6;

const fn known(
    family: Family,
    name: &'static str,
    step: f64,
    uneven_steps: &'static [f64],
    default: f64,
) -> KnownAmplifier {
    KnownAmplifier { family, name, step, uneven_steps, default }
}

/// The settings to make, in order: the overall gain if the radio has one, then amplifiers by name.
pub(super) fn plan(overall: Option<ValueSpan>, elements: &[GainElement], wanted: &[Gain]) -> Result<Vec<Gain>> {
    let total_db = wanted.iter().rfind(|gain| gain.element.is_none()).map(|gain| gain.db);
    let mut values: Vec<_> = elements.iter().map(|element| overall.is_none().then_some(element.default_db)).collect();
    let mut settings = Vec::new();
    if let Some(ValueSpan { min, max }) = overall {
        let db = total_db.unwrap_or((min + USUAL_SHARE * (max - min)).round());
        check_range("the total gain", db, min, max)?;
        settings.push(Gain { element: None, db });
    } else if let Some(total_db) = total_db {
        share_out(total_db, elements, &mut values)?;
    }
    for (name, db) in wanted.iter().filter_map(|gain| Some((gain.element.as_ref()?, gain.db))) {
        let Some(index) = elements.iter().position(|element| element.name.eq_ignore_ascii_case(name)) else {
            return Err(if elements.is_empty() && overall.is_some() {
                Error::new(ErrorKind::Settings, "its amplifiers cannot be set one by one", "give a total, as --gain 40")
            } else {
                not_offered("gain element", name, elements.iter().map(|element| &element.name))
            });
        };
        let element = &elements[index];
        check_range(&element.name, db, element.min_db, element.max_db)?;
        values[index] = Some(element.nearest(db));
    }
    let named =
        |(element, db): (&GainElement, Option<f64>)| Some(Gain { element: Some(element.name.clone()), db: db? });
    settings.extend(elements.iter().zip(values).filter_map(named));
    Ok(settings)
}

impl GainElement {
    /// A `step_db` of zero is one that the driver does not tell.
    pub(super) fn new(family: Family, name: String, range: ValueSpan, step_db: f64) -> Self {
        let known = KNOWN.iter().find(|known| known.family == family && known.name == name);
        let mut element = Self {
            name,
            min_db: range.min,
            max_db: range.max,
            step_db: known.map_or(if step_db > 0.0 { step_db } else { 1.0 }, |known| known.step),
            uneven_steps_db: known.map_or(&[], |known| known.uneven_steps),
            default_db: 0.0,
        };
        element.default_db = known.map_or(element.at_share(USUAL_SHARE), |known| known.default);
        element
    }

    /// Drivers round down, so they are only ever given a value that exists.
    fn nearest(&self, db: f64) -> f64 {
        let listed = self.uneven_steps_db.iter().min_by(|a, b| (*a - db).abs().total_cmp(&(*b - db).abs()));
        let even = self.min_db + ((db - self.min_db) / self.step_db).round() * self.step_db;
        listed.copied().unwrap_or(even).min(self.max_db).max(self.min_db)
    }

    fn at_share(&self, share: f64) -> f64 {
        self.nearest(self.min_db + share * (self.max_db - self.min_db))
    }

    /// An amplifier that is only on or off is switched on by name alone.
    fn is_adjustable(&self) -> bool {
        self.max_db - self.min_db > self.step_db
    }
}

/// Sets the adjustable elements equally far up their ranges, the coarsest first, so that finer ones make up for its
/// rounding. A driver's own way of sharing out a total can leave the valid ranges.
fn share_out(total_db: f64, elements: &[GainElement], values: &mut [Option<f64>]) -> Result<()> {
    let mut rest: Vec<_> = elements.iter().zip(values).filter(|(element, _)| element.is_adjustable()).collect();
    rest.sort_by(|a, b| a.0.step_db.total_cmp(&b.0.step_db));
    let mut min_db: f64 = rest.iter().map(|(element, _)| element.min_db).sum();
    let mut max_db: f64 = rest.iter().map(|(element, _)| element.max_db).sum();
    check_range("the total gain", total_db, min_db, max_db)?;
    let mut left_db = total_db;
    while let Some((element, value)) = rest.pop() {
        let db = *value.insert(element.at_share((left_db - min_db) / (max_db - min_db)));
        (left_db, min_db, max_db) = (left_db - db, min_db - element.min_db, max_db - element.max_db);
    }
    Ok(())
}

fn check_range(name: &str, db: f64, min_db: f64, max_db: f64) -> Result<()> {
    if (min_db..=max_db).contains(&db) {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Settings, format!("{name} cannot be {db} dB"), format!("use {min_db} to {max_db}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gains(family: Family, ranges: [(&str, f64, f64); 3], wanted: &str) -> Result<Vec<f64>> {
        let elements =
            ranges.map(|(name, min, max)| GainElement::new(family, name.into(), ValueSpan { min, max }, 0.0));
        let wanted: Vec<Gain> = wanted.split_whitespace().map(|gain| gain.parse().unwrap()).collect();
        Ok(plan(None, &elements, &wanted)?.iter().map(|gain| gain.db).collect())
    }

    fn hackrf_gains(wanted: &str) -> Result<Vec<f64>> {
        gains(Family::HackRf, [("LNA", 0.0, 40.0), ("VGA", 0.0, 62.0), ("AMP", 0.0, 14.0)], wanted)
    }

    #[test]
    fn every_even_total_is_met_within_a_hackrfs_steps() {
        for total in (0..=102).step_by(2).map(f64::from) {
            let [lna, vga, amp] = hackrf_gains(&total.to_string()).unwrap()[..] else { unreachable!() };
            assert_eq!((lna + vga, lna % 8.0, vga % 2.0, amp), (total, 0.0, 0.0, 0.0));
            assert!(lna <= 40.0 && vga <= 62.0);
        }
    }

    #[test]
    fn every_total_is_met_within_a_limes_uneven_steps() {
        let ranges = [("TIA", 0.0, 12.0), ("LNA", 0.0, 30.0), ("PGA", -12.0, 19.0)];
        for total in (-12..=61).map(f64::from) {
            let [tia, lna, pga] = gains(Family::Lime, ranges, &total.to_string()).unwrap()[..] else { unreachable!() };
            assert!(
                tia + lna + pga == total && [0.0, 9.0, 12.0].contains(&tia) && LIME_LNA_DB.contains(&lna),
                "{total}"
            );
        }
    }

    #[test]
    fn a_named_gain_is_rounded_and_leaves_the_others() {
        assert_eq!(hackrf_gains("lna=15dB AMP=11").unwrap(), [16.0, 24.0, 14.0]);
        assert!(hackrf_gains("VGA=64").unwrap_err().to_string().contains("0 to 62"));
        assert!(hackrf_gains("PGA=3").unwrap_err().to_string().contains("LNA, VGA, AMP"));
    }
}

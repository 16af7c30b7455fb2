//! One survey from those of sensors whose clocks have nothing in common.

use super::{ChannelUse, Emitter, Survey, rank};
use crate::burst::{Extent, RadioKind};

/// Two receivers' clocks, and so the periods that they measure, differ by less than this share.
const CLOCK_TOLERANCE: f64 = 200e-6;
/// And the lengths that they measure for one train by less than this.
const LENGTH_TOLERANCE: f64 = 0.1;

impl Survey {
    /// Adds what another sensor heard. A channel or an emitter that both heard counts as the busier reading has it.
    #[doc(hidden)]
    pub fn join(&mut self, other: Self) {
        for row in other.channels {
            match self.channels.iter_mut().find(|own| (own.network, own.channel) == (row.network, row.channel)) {
                Some(own) => own.join(row),
                None => self.channels.push(row),
            }
        }
        self.channels.sort_by_key(|row| (row.network as usize, row.channel));
        rank(&mut self.channels);

        let mut unmatched: Vec<usize> = (0..self.emitters.len()).collect();
        for emitter in other.emitters {
            if let Some(place) = unmatched.iter().position(|&own| is_same(&self.emitters[own], &emitter)) {
                let own = &mut self.emitters[unmatched.remove(place)];
                if emitter.share > own.share {
                    *own = Emitter { name: std::mem::take(&mut own.name), ..emitter };
                }
            } else {
                let is_free = |name: &String| self.emitters.iter().all(|own| own.name != *name);
                let numbered = (1..).map(|number| format!("{}-{number}", emitter.kind));
                let name = [emitter.name.clone()].into_iter().chain(numbered).find(is_free).unwrap_or_default();
                self.emitters.push(Emitter { name, ..emitter });
            }
        }
        self.emitters.sort_by(|a, b| b.share.total_cmp(&a.share));
    }
}

impl ChannelUse {
    fn ble_share(&self) -> Option<f64> {
        self.causes.get(&RadioKind::Ble).copied()
    }

    fn join(&mut self, mut other: Self) {
        if (other.busy, other.ble_share()) > (self.busy, self.ble_share()) {
            std::mem::swap(self, &mut other);
        }
        // A list of packets knows what a list of bursts lacks. With no common clock, they overlap as by chance.
        if let (None, Some(ble), None) = (other.busy, other.ble_share(), self.ble_share()) {
            self.causes.insert(RadioKind::Ble, ble);
            self.busy = self.busy.map(|busy| 1.0 - (1.0 - busy) * (1.0 - ble));
        }
    }
}

fn is_same(a: &Emitter, b: &Emitter) -> bool {
    let extent = |emitter: &Emitter| Extent::around(emitter.frequency_hz, emitter.width_hz);
    match a.period.zip(b.period) {
        Some((own, other)) if a.kind != RadioKind::Ble => {
            a.kind == b.kind
                && extent(a).overlaps(extent(b))
                && (own.div_duration_f64(other) - 1.0).abs() < CLOCK_TOLERANCE
                && (a.duration.div_duration_f64(b.duration) - 1.0).abs() < LENGTH_TOLERANCE
        }
        _ => a.name == b.name && (a.kind == RadioKind::Ble || a.period == b.period),
    }
}

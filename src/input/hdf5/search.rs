//! Finding the samples and their settings in another program's file, for which there is no convention.

use std::collections::VecDeque;

use hdf5::{Container, Dataset, File, Group, LinkType, Location};

use super::{number, number_attribute, text, unreadable};
use crate::error::{Error, ErrorKind, Result};
use crate::input::iq::IqSettings;
use crate::input::quantity;

/// Groups may contain each other, so the walk needs an end.
const MAX_OBJECTS: usize = 10_000;

/// Every dataset in the file itself: links to other files are not followed.
pub(super) fn datasets(file: &File) -> Result<Vec<Dataset>> {
    let (mut groups, mut found, mut count) = (VecDeque::from([Group::clone(file)]), Vec::new(), 0);
    while let Some(group) = groups.pop_front() {
        count += group.len() as usize;
        if count > MAX_OBJECTS {
            let cause = format!("it holds more than {MAX_OBJECTS} groups and datasets");
            return Err(Error::new(ErrorKind::Limit, cause, "copy the samples to a file of their own"));
        }
        let mut names = Vec::new();
        let note = |name: &str, link: hdf5::LinkInfo| {
            names.extend((link.link_type == LinkType::Hard).then(|| name.to_owned()));
            Ok(())
        };
        group.iter_visit_default(note).map_err(unreadable)?;
        for name in names {
            found.extend(group.dataset(&name));
            groups.extend(group.group(&name));
        }
    }
    Ok(found)
}

/// The nearest statement wins: the dataset's attributes, then from its group outwards each group's
/// attributes and single numbers, which is how MATLAB saves variables.
pub(super) fn settings(file: &File, samples: &Dataset, all: &[Dataset]) -> IqSettings {
    let path = samples.name();
    let mut settings = digital_rf_rate(samples).or(in_attributes(samples));
    for (end, _) in path.rmatch_indices('/') {
        let folder = &path[..=end];
        let in_group = file.group(folder).map(|group| in_attributes(&group)).unwrap_or_default();
        let beside = all.iter().filter_map(|dataset| {
            let name = dataset.name();
            name.strip_prefix(folder).filter(|name| !name.contains('/')).map(|name| stated(name, dataset))
        });
        settings = beside.fold(settings.or(in_group), IqSettings::or);
    }
    settings
}

fn digital_rf_rate(samples: &Dataset) -> IqSettings {
    let [numerator, denominator] =
        ["sample_rate_numerator", "sample_rate_denominator"].map(|name| number_attribute(samples, name));
    IqSettings { rate_hz: numerator.zip(denominator).map(|(above, below)| above / below), center_hz: None }
}

fn in_attributes(location: &Location) -> IqSettings {
    let names = location.attr_names().unwrap_or_default();
    let each = names.iter().filter_map(|name| Some(stated(name, &*location.attr(name).ok()?)));
    each.fold(IqSettings::default(), IqSettings::or)
}

fn stated(name: &str, value: &Container) -> IqSettings {
    IqSettings::named(name, || number(value).or_else(|| quantity::hertz(&text(value)?).ok()))
}

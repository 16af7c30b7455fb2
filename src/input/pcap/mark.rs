//! What a pcapng file of ours says besides packets, in comments that other readers pass over.

use crate::observation::Observation;
use crate::time::Time;

const LISTENING: &str = "hopcast/1 listening ";
const UNCOUNTED_LOSS: &str = "hopcast/1 uncounted-loss";
const END: &str = "hopcast/1 end";

/// The comment for anything but a packet.
pub(crate) fn comment(observation: &Observation) -> Option<String> {
    match observation {
        Observation::Listening(_, channels) => Some(format!("{LISTENING}{channels}")),
        Observation::UncountedLoss(_) => Some(UNCOUNTED_LOSS.to_owned()),
        Observation::Elapsed(_) => Some(END.to_owned()),
        _ => None,
    }
}

pub(super) fn parse(time: Time, comment: &str) -> Option<Observation> {
    match comment {
        UNCOUNTED_LOSS => Some(Observation::UncountedLoss(time)),
        END => Some(Observation::Elapsed(time)),
        _ => Some(Observation::Listening(time, comment.strip_prefix(LISTENING)?.parse().ok()?)),
    }
}

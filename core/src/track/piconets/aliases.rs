//! Tells a piconet's hops from those outside the view that the radio's filter let fold in.
//!
//! Such a packet reads as well as any, on a channel that is wrong by the sample rate. It lands near an edge of the view,
//! and is far weaker than what its sender delivers to the middle.

/// In dB: how much weaker than usual a packet near an edge may be. Chosen by judgement: Rayleigh fading goes deeper for
/// one packet in ten, and a radio's filter takes more than this from what lies a megahertz or two outside its band.
const DEEPEST_FADE_DB: f32 = 10.0;
/// The weight of the latest packet in the usual level.
const GAIN: f32 = 0.125;

/// The usual level in the middle of the view, in even slots and in odd ones: one is the central's.
#[derive(Default)]
pub(super) struct AliasFilter([Option<f32>; 2]);

impl AliasFilter {
    /// Whether a packet was probably sent on the channel where it was heard.
    pub fn passes(&mut self, slot: i64, level_db: Option<f32>, is_near_edge: bool) -> bool {
        let (usual_db, Some(level_db)) = (&mut self.0[slot.rem_euclid(2) as usize], level_db) else { return true };
        if is_near_edge {
            return usual_db.is_none_or(|usual_db| level_db > usual_db - DEEPEST_FADE_DB);
        }
        *usual_db = Some(usual_db.map_or(level_db, |usual_db| usual_db + GAIN * (level_db - usual_db)));
        true
    }
}

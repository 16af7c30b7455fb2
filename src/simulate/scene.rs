//! Everything on the air, whoever listens.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use super::background::Background;
use super::draw::Seed;
use super::emission::{AirWindow, Emission, Emissions};
use super::emitters::EmitterPlan;
use super::exchange;
use super::link::SimulatedLink;
use super::link_drawing::draw_links;
use super::piconet::{PiconetPlan, SimulatedPiconet};
use super::plan::LinkPlan;
use super::train::{PacketTrain, TrainPlan};
use crate::error::{Error, ErrorKind, Result};
use crate::time::Time;

/// Links and background sources in one scene.
const MAX_TRANSMITTERS: usize = 100_000;

/// Silence before the first train, in which a receiver can learn the noise.
const TRAIN_LEAD: Duration = Duration::from_millis(20);

/// Adding one kind of transmitter leaves those of other kinds, and earlier ones, as they were.
#[derive(Clone, Debug)]
pub(crate) struct Scene {
    pub(super) seed: Seed,
    pub(super) links: Vec<SimulatedLink>,
    pub(super) piconets: Vec<SimulatedPiconet>,
    trains: Vec<PacketTrain>,
    background: Vec<Background>,
}

impl Scene {
    pub fn new(seed: u64) -> Self {
        Self {
            seed: Seed::new(seed),
            links: Vec::new(),
            piconets: Vec::new(),
            trains: Vec::new(),
            background: Vec::new(),
        }
    }

    /// Adds one link or, for a broadcast group, each of its streams.
    pub fn add_links(&mut self, plan: &LinkPlan) -> Result<()> {
        self.check_room()?;
        let seed = self.seed.named("link").child(self.links.len() as u64);
        let sibling = (plan.central.name.as_ref())
            .and_then(|name| self.links.iter().find(|link| link.plan.central.name.as_ref() == Some(name)));
        let links = match sibling {
            None => draw_links(plan, seed)?,
            Some(sibling) => {
                let mut links =
                    draw_links(&LinkPlan { clock_ppm: sibling.epochs[0].clock_ppm.into(), ..plan.clone() }, seed)?;
                links[0].radios[0] = sibling.radios[0];
                links
            }
        };
        self.links.extend(links);
        Ok(())
    }

    pub fn add_piconet(&mut self, plan: &PiconetPlan) -> Result<()> {
        self.check_room()?;
        self.piconets.push(SimulatedPiconet::draw(plan, self.seed.named("piconet").child(self.piconets.len() as u64)));
        Ok(())
    }

    pub fn has_piconets(&self) -> bool {
        !self.piconets.is_empty()
    }

    pub fn add_background(&mut self, background: Background) -> Result<()> {
        self.check_room()?;
        self.background.push(background);
        Ok(())
    }

    /// Whether it holds Wi-Fi, 802.15.4, an oven or any other radio that `decode --bursts` would list.
    pub fn has_bursts(&self) -> bool {
        self.background.iter().any(|source| !matches!(source, Background::Advertiser(_)))
    }

    pub(super) fn emitters(&self) -> impl Iterator<Item = &EmitterPlan> {
        self.background
            .iter()
            .filter_map(|source| if let Background::Emitter(plan) = source { Some(plan) } else { None })
    }

    pub fn add_train(&mut self, plan: TrainPlan) {
        let start = plan.start.or(self.end_of_trains()).unwrap_or(Time::ZERO + TRAIN_LEAD);
        self.trains.push(PacketTrain { plan, start, seed: self.seed.named("train").child(self.trains.len() as u64) });
    }

    pub fn end_of_trains(&self) -> Option<Time> {
        self.trains.iter().map(PacketTrain::end).max()
    }

    fn check_room(&self) -> Result<()> {
        if self.links.len() + self.piconets.len() + self.background.len() >= MAX_TRANSMITTERS {
            let cause = format!("a scene holds at most {MAX_TRANSMITTERS} transmitters");
            return Err(Error::new(ErrorKind::Limit, cause, "ask for fewer"));
        }
        Ok(())
    }

    /// The bursts in `view`, in order of time.
    pub(super) fn emissions(&self, view: AirWindow) -> impl Iterator<Item = Emission> + Send {
        let seed = self.seed.named("background");
        let links = self.links.iter().map(|link| exchange::emissions(link, &self.links, view));
        let trains = self.trains.iter().map(|train| train.emissions(view));
        let background = self.background.iter().zip(0..).map(|(source, n)| source.emissions(seed.child(n), view) as _);
        let piconets = self.piconets.iter().map(|piconet| piconet.emissions(view));
        merge(links.chain(trains).chain(background).chain(piconets).collect())
    }
}

fn merge(sources: Vec<Emissions<'_>>) -> impl Iterator<Item = Emission> + Send {
    let mut sources: Vec<_> = sources.into_iter().map(Iterator::peekable).collect();
    let mut due: BinaryHeap<_> =
        sources.iter_mut().enumerate().filter_map(|(n, source)| Some(Reverse((source.peek()?.time, n)))).collect();
    std::iter::from_fn(move || {
        let Reverse((_, n)) = due.pop()?;
        let emission = sources[n].next();
        due.extend(sources[n].peek().map(|next| Reverse((next.time, n))));
        emission
    })
}

//! Hands the simulator's output to the writers.

use std::path::Path;

use indicatif::ProgressBar;
use serde::Serialize;

use super::{Product, SimulateArgs};
use crate::cli::progress;
use crate::error::Result;
use crate::input::{Description, SampleFormat};
use crate::output::file::{Mode, OutputFile};
use crate::output::record::{AccessRecord, BurstRecord, PacketRecord};
use crate::output::sigmf::{RecordingHeader, SigmfWriter};
use crate::output::ubertooth::{DumpForm, DumpWriter, PpiWriter};
use crate::output::{Outputs, Subject};
use crate::samples::{Placement, SampleSource, Samples};
use crate::simulate::{Renderer, Scene, Sensor, TrueClassicAccess, Truth, ubertooth};
use crate::time::Time;

const NANOS_PER_PROGRESS_STEP: u64 = 10_000_000;

pub(super) fn is_standard_output(path: &Path) -> bool {
    path == Path::new("-")
}

pub(super) struct SimulationJob<'a> {
    pub args: &'a SimulateArgs,
    pub scene: &'a Scene,
    pub sensor: &'a Sensor,
}

/// A bar over the sensor's time.
struct Progress {
    bar: ProgressBar,
    origin: Time,
}

impl Progress {
    fn reach(&self, time: Time) {
        let step = (time.as_nanos() - self.origin.as_nanos()).max(0) as u64 / NANOS_PER_PROGRESS_STEP;
        if step != self.bar.position() {
            self.bar.set_position(step);
        }
    }
}

#[derive(Serialize)]
struct TruePacket<'a> {
    #[serde(flatten)]
    packet: PacketRecord<'a>,
    clear: bool,
}

fn put_line(file: &mut OutputFile, record: &impl Serialize) -> Result<()> {
    file.put_json(record)?;
    file.put("\n")
}

impl SimulationJob<'_> {
    fn progress(&self, label: &str) -> Progress {
        let steps = self.sensor.duration.as_nanos() as u64 / NANOS_PER_PROGRESS_STEP;
        Progress { bar: progress::bar(label, steps), origin: self.sensor.clock.origin }
    }

    fn create(&self) -> Result<OutputFile> {
        match &self.args.output {
            path if is_standard_output(path) => Ok(OutputFile::standard_output()),
            path => OutputFile::create(path, Mode::Atomic, &[]),
        }
    }

    fn description(&self) -> String {
        format!("Simulated by hopcast with seed {}; not a recording of real air", self.args.air.seed)
    }

    /// The files of truth, to be committed once the recording is.
    pub fn draft_truth(&self, product: Product) -> Result<Vec<OutputFile>> {
        let create = |ending| OutputFile::create(&self.args.output.with_extension(ending), Mode::Atomic, &[]);
        let (mut links, mut future) = (create("truth.json")?, create("future.jsonl")?);
        put_line(&mut links, &Truth::new(self.scene, self.sensor))?;
        for access in Truth::accesses(self.scene, self.sensor, self.args.horizon) {
            put_line(&mut future, &AccessRecord::from(&access))?;
        }
        let bursts = self.scene.has_bursts().then(|| self.draft_bursts(create("bursts.jsonl")?)).transpose()?;
        if product == Product::List {
            return Ok([links, future].into_iter().chain(bursts).collect());
        }
        let (mut packets, progress) = (create("truth.jsonl")?, self.progress("truth"));
        for sent in self.sensor.sent(self.scene) {
            progress.reach(sent.packet.time);
            put_line(&mut packets, &TruePacket { packet: PacketRecord::from(&sent.packet), clear: sent.clear })?;
        }
        let mut files = vec![links, future, packets];
        files.extend(bursts);
        if self.scene.has_piconets() {
            let mut classic = create("classic.jsonl")?;
            let accesses = TrueClassicAccess::all(self.scene, self.sensor, self.args.horizon);
            accesses.iter().try_for_each(|access| put_line(&mut classic, access))?;
            files.push(classic);
        }
        Ok(files)
    }

    fn draft_bursts(&self, mut file: OutputFile) -> Result<OutputFile> {
        self.sensor.bursts(self.scene).try_for_each(|burst| put_line(&mut file, &BurstRecord::from(&burst)))?;
        Ok(file)
    }

    pub fn write(&self, product: Product) -> Result<()> {
        let progress = self.progress("simulating");
        match product {
            Product::Sigmf(format) => self.write_sigmf(format, &progress),
            Product::Raw(format) => self.write_raw(format, &progress),
            Product::List => self.write_list(&progress),
            Product::Dump(form) => self.write_dump(form, &progress),
            Product::Pcap => self.write_pcap(&progress),
        }
    }

    fn render(&self, progress: &Progress, mut sink: impl FnMut(&Samples, Placement) -> Result<()>) -> Result<()> {
        let tuning = self.args.sensor.tuning()?;
        let mut renderer = Renderer::new(self.scene, self.sensor, tuning, self.args.sensor.front_end());
        let mut samples = Samples::default();
        while let Some(placement) = renderer.read(&mut samples)? {
            progress.reach(tuning.time_of(placement.first_sample));
            sink(&samples, placement)?;
        }
        Ok(())
    }

    fn write_sigmf(&self, format: SampleFormat, progress: &Progress) -> Result<()> {
        let (tuning, description) = (self.args.sensor.tuning()?, self.description());
        let header =
            RecordingHeader { format, tuning, description, hardware: "none (simulated)".into(), started: None };
        let mut writer = SigmfWriter::create(&self.args.output, header, Mode::Atomic)?;
        self.render(progress, |samples, placement| writer.write(samples, placement))?;
        writer.finish()
    }

    fn write_raw(&self, format: SampleFormat, progress: &Progress) -> Result<()> {
        let (mut file, mut bytes) = (self.create()?, Vec::new());
        self.render(progress, |samples, _| {
            format.encode(samples, &mut bytes);
            file.append(&bytes)
        })?;
        file.commit()
    }

    fn write_list(&self, progress: &Progress) -> Result<()> {
        let source = Description { name: self.description(), format: "simulation".into(), ..Description::default() };
        let paths = std::slice::from_ref(&self.args.output);
        let mut outputs = Outputs::create(paths, Subject::Packets, Mode::Atomic, &[source])?;
        for observation in self.sensor.observations(self.scene) {
            progress.reach(observation.time());
            outputs.observe(&observation)?;
        }
        outputs.finish()
    }

    fn write_dump(&self, form: DumpForm, progress: &Progress) -> Result<()> {
        let mut writer = DumpWriter::new(self.create()?, form);
        let block_loss = self.args.sensor.list.block_loss.unwrap_or(0.0);
        for channel in self.sensor.channels.iter() {
            for block in ubertooth::blocks(self.scene, self.sensor, channel, block_loss) {
                progress.reach(block.time);
                writer.write(&block)?;
            }
        }
        writer.finish()
    }

    fn write_pcap(&self, progress: &Progress) -> Result<()> {
        let mut writer = PpiWriter::new(self.create()?)?;
        for packet in ubertooth::packets(self.scene, self.sensor, self.args.sensor.list.late_stamps) {
            progress.reach(packet.time);
            writer.write(&packet)?;
        }
        writer.finish()
    }
}

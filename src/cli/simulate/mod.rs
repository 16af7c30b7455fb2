//! `hopcast simulate`.

mod air;
mod emitters;
mod link;
mod listener;
mod piconet;
mod value;
mod write;

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::error::{Error, ErrorKind, Result};
use crate::input::SampleFormat;
use crate::output::ubertooth::DumpForm;
use air::AirArgs;
use listener::SensorArgs;
use value::ValueRange;
use write::SimulationJob;

const SETTINGS_AND_EXAMPLES: &str = "\
SETTINGS are key=value, separated by commas. Most numbers may be a range, 5..16, or a choice, 5/7.
  Any link      count address crc-init csa interval phy payload counter ppm jitter start
                map (ten hex digits, or a number of channels) including (channels in every map)
  --connection  hop busy latency subrate continuation cte peripheral-phy frame-space flip
                reserved-bit skip transfer transfer-every fill central priority slot
                setup (the channel of its CONNECT_IND or AUX_CONNECT_REQ)
  --periodic    chain advertised; for PAwR subevents spacing slots slot-delay slot-spacing responses
  --cis, --bis  subevents spacing; for --bis streams interleaved train advertised encrypted
  Changes       at=TIME, then any of map drop restore toggle ppm slip end announced every until
                for a connection: interval rate-ind subrate continuation frame-space flip
                phy central-phy peripheral-phy; for --bis: train-map
  --piconet     call, music, sniff, inquiry or paging; then count address map interval busy br
                ppm start central-level peripheral-level; after at=TIME, map or end
  --train       count channel phy payload address start gap
  Transmitters  level offset drift index symbol-ppm delay-spread, for links, piconets and trains
  Other radios  level ppm start end; for --access-point channel interval networks length ofdm frames
                --tsch slot slotframe cells sequence busy; --zigbee channel frames
                --oven mains frequency sweep; --repeater period length frequency jitter busy

Examples:
  hopcast simulate -o air.sigmf-meta
  hopcast simulate -o band.sigmf-meta --rate 80M --connections 20 --wifi 100 --dc 0.05 --image -30
  hopcast simulate -o office.sigmf-meta --connections 4 --access-point networks=3 --tsch --oven
  hopcast simulate -o weak.sigmf-meta --rate 4M --center 2440M --train count=500,phy=2M,level=9/12
  hopcast simulate -o day.jsonl --duration 24h --channel 22 --loss 0.1 \\
      --connection csa=2,interval=30ms,including=22,at=1h,map=10,at=2h,interval=45ms,announced
  hopcast simulate -o ubertooth.ubertooth --channel 22    # the same air as the first example";

/// Make a recording of simulated traffic, with its truth
///
/// Beside NAME.ext it writes NAME.truth.json (the links), NAME.future.jsonl (their accesses after
/// the end) and, unless the output is itself a packet list, NAME.truth.jsonl (the packets). If the air
/// holds other radios, NAME.bursts.jsonl has their bursts.
#[derive(clap::Args)]
#[command(after_help = SETTINGS_AND_EXAMPLES)]
pub(super) struct SimulateArgs {
    /// IQ: .sigmf-meta, raw .ci8 .cu8 .ci16 .cf32, or - for standard output. Packets: .jsonl .csv
    /// .pcapng .h5. Ubertooth: .ubertooth (dump), .bits (dump -b), .pcap
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// How far beyond the end the true accesses reach
    #[arg(long, default_value = "1s", value_parser = |text: &str| ValueRange::seconds(0.0, 60.0).duration(text))]
    horizon: Duration,
    /// Write the recording alone
    #[arg(long, conflicts_with = "horizon")]
    no_truth: bool,
    #[command(flatten)]
    air: AirArgs,
    #[command(flatten)]
    sensor: SensorArgs,
}

/// What is written.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Product {
    Sigmf(SampleFormat),
    Raw(SampleFormat),
    List,
    Dump(DumpForm),
    Pcap,
}

impl Product {
    fn named_by(path: &Path, format: Option<SampleFormat>) -> Result<Self> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let refuse = |cause, remedy| Err(Error::new(ErrorKind::Usage, cause, remedy).about(path.display()));
        let chosen = format.unwrap_or(SampleFormat::CI8);
        Ok(match (extension.as_str(), extension.parse::<SampleFormat>()) {
            ("", _) if write::is_standard_output(path) => Self::Raw(chosen),
            ("" | "sigmf-meta" | "sigmf-data", _) => Self::Sigmf(chosen),
            ("jsonl" | "csv" | "pcapng" | "h5" | "hdf5", _) => Self::List,
            ("ubertooth", _) => Self::Dump(DumpForm::Binary),
            ("bits", _) => Self::Dump(DumpForm::Text),
            ("pcap", _) => Self::Pcap,
            (_, Ok(named)) if format.is_none_or(|given| given == named) => Self::Raw(named),
            (_, Ok(_)) => return refuse("its extension contradicts --format", "give one of the two"),
            _ => {
                return refuse(
                    "its extension names no format",
                    "use .sigmf-meta, .jsonl, or another that --help lists",
                );
            }
        })
    }

    fn is_iq(self) -> bool {
        matches!(self, Self::Sigmf(_) | Self::Raw(_))
    }
}

pub(super) fn run(args: SimulateArgs) -> Result<()> {
    let product = Product::named_by(&args.output, args.sensor.iq.format)?;
    let scene = args.air.scene()?;
    let sensor = args.sensor.sensor(&scene, product)?;
    super::interrupt::tidy_up_on_signal();
    let job = SimulationJob { args: &args, scene: &scene, sensor: &sensor };
    let wants_truth = !args.no_truth && !write::is_standard_output(&args.output);
    let truth = if wants_truth { job.draft_truth(product)? } else { Vec::new() };
    job.write(product)?;
    truth.into_iter().try_for_each(|file| file.commit())
}

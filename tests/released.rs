//! Every public item of release 0.1.0, with its signature, and what a build without a feature says.
//!
//! This is built with any set of features. Add each new release's items; never change or remove one.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::{Add, BitAnd, BitOr, Sub};
use std::process::Command;
use std::str::FromStr;
use std::time::Duration;

use hopcast::{
    Access, AccessAddress, Algorithm, Band, BlindSpot, Capture, CaptureOptions, Change, ChangeKind, Channel,
    ChannelSet, Complex, Confidence, Connection, CrcInit, CrcStatus, Error, ErrorKind, FreeSearch, FreeWindow,
    LinkKind, LinkState, Observation, Packet, Phy, Receiver, Result, Role, SamplePart, Time, Tracker, Tuning, forecast,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Compiles only if each type has all the bounds.
macro_rules! implement {
    ($($type:ty),+ => $($bounds:tt)+) => {
        const _: () = {
            const fn has<T: $($bounds)+>() {}
            $(has::<$type>();)+
        };
    };
}

/// Compiles only if the fields have these types.
macro_rules! fields {
    ($type:ty { $($field:ident: $kind:ty),+ $(,)? }) => {
        $(const _: fn($type) -> $kind = |value| value.$field;)+
    };
}

/// Compiles only if the functions and constants have these types.
macro_rules! items {
    ($($item:expr => $kind:ty;)+) => {
        $(const _: $kind = $item;)+
    };
}

implement!(Time, AccessAddress, Channel, CrcInit => Copy + Debug + Display + Ord + Hash + Serialize + Send + Sync);
implement!(ChannelSet, Phy => Copy + Debug + Display + Default + Eq + Hash + Serialize + Send + Sync);
implement!(AccessAddress, Channel, ChannelSet, CrcInit, Phy => FromStr<Err = Error> + DeserializeOwned);
implement!(CrcStatus, Role => Copy + Debug + Eq + Serialize + DeserializeOwned);
implement!(LinkKind, LinkState, ChangeKind => Copy + Debug + Display + Eq + Serialize);
implement!(Algorithm => Copy + Debug + Eq + Serialize);
implement!(ErrorKind => Copy + Debug + Eq);
implement!(Access, FreeSearch, Band, Tuning => Copy + Debug + PartialEq + Send + Sync);
implement!(FreeWindow, Confidence, Change => Copy + Debug + PartialEq + Serialize + Send + Sync);
implement!(Packet, Observation => Clone + Debug + PartialEq + Send + Sync);
implement!(BlindSpot => Clone + Debug + Display + Eq);
implement!(Connection => Clone + Debug + Serialize + Send + Sync);
implement!(Time, CrcStatus, Confidence, Tracker, CaptureOptions => Default);
implement!(Time => Add<Duration, Output = Time> + Sub<Duration, Output = Time>);
implement!(ChannelSet => FromIterator<Channel> + BitOr<Output = ChannelSet> + BitAnd<Output = ChannelSet> + Sub<Output = ChannelSet>);
implement!(Channel => TryFrom<u8>);
implement!(Band => FromStr<Err = Error> + Display);
implement!(Error => std::error::Error + Send + Sync);
implement!(Capture => Iterator<Item = Result<Observation>> + Debug + Send);
implement!(CaptureOptions => Clone + Debug + Send + Sync);
implement!(Receiver => Debug + Send);
implement!(Tracker => Send);
implement!(i8, i16, f32 => SamplePart);

fields!(Packet {
    time: Time, channel: Channel, access_address: AccessAddress, phy: Phy, pdu: Vec<u8>, crc: CrcStatus,
    crc_bytes: Option<[u8; 3]>, crc_init: Option<CrcInit>, role: Option<Role>,
    level_db: Option<f32>, snr_db: Option<f32>, carrier_offset_hz: Option<f32>,
});
fields!(Connection {
    access_address: AccessAddress, kind: Option<LinkKind>, state: LinkState, algorithm: Option<Algorithm>,
    interval: Option<Duration>, measured_interval: Option<Duration>, channel_map: Option<ChannelSet>,
    hop_increment: Option<u8>, crc_init: Option<CrcInit>, phy: Phy, event_counter: Option<u16>,
    last_anchor: Option<Time>, subrate_factor: Option<u16>, subevents: Option<u8>,
    subevent_interval: Option<Duration>, forecast_channels: ChannelSet, first_heard: Time, last_heard: Time,
    locked_at: Option<Time>, packets: u64, events: u64, confidence: Confidence, history: Vec<Change>,
});
fields!(Confidence { interval: f64, hopping: f64, channel_map: f64 });
fields!(Change { time: Time, kind: ChangeKind, announced: bool, interval: Option<Duration>, channel_map: Option<ChannelSet> });
fields!(Access {
    time: Time,
    duration: Duration,
    sigma: Duration,
    probability: f64,
    channel: Channel,
    access_address: AccessAddress,
});
fields!(FreeWindow { time: Time, duration: Duration, probability: f64 });

items! {
    Time::ZERO => Time;
    Time::from_nanos => fn(i64) -> Time;
    Time::from_secs_f64 => fn(f64) -> Time;
    Time::from_nanos(1).as_nanos() => i64;
    Time::as_secs_f64 => fn(Time) -> f64;
    Time::seconds_since => fn(Time, Time) -> f64;
    AccessAddress::ADVERTISING => AccessAddress;
    AccessAddress::new(1_u32).value() => u32;
    CrcInit::ADVERTISING => CrcInit;
    CrcInit::new(1_u32).value() => u32;
    Channel::new(1_u8).unwrap().index() => u8;
    Channel::frequency_hz => fn(Channel) -> f64;
    [ChannelSet::EMPTY, ChannelSet::DATA, ChannelSet::ALL] => [ChannelSet; 3];
    ChannelSet::from_bits(1_u64).bits() => u64;
    ChannelSet::ALL.contains(Channel::new(1).unwrap()) => bool;
    ChannelSet::ALL.len() => usize;
    ChannelSet::ALL.is_empty() => bool;
    |set| set.iter().clone().next() => fn(ChannelSet) -> Option<Channel>;
    Error::kind => fn(&Error) -> ErrorKind;
    Packet::new => fn(Time, Channel, AccessAddress) -> Packet;
    Packet::air_time => fn(&Packet) -> Duration;
    Observation::time => fn(&Observation) -> Time;
    Observation::Listening => fn(Time, ChannelSet) -> Observation;
    Observation::Packet => fn(Packet) -> Observation;
    [Observation::Elapsed, Observation::UncountedLoss] => [fn(Time) -> Observation; 2];
    Tuning::new => fn(f64, f64) -> Result<Tuning>;
    [Tuning::rate_hz, Tuning::center_hz] => [fn(Tuning) -> f64; 2];
    Tuning::channels => fn(Tuning) -> ChannelSet;
    Receiver::new => fn(Tuning) -> Receiver;
    Receiver::push::<i8> => fn(&mut Receiver, &[Complex<i8>]) -> Vec<Observation>;
    Receiver::skip => fn(&mut Receiver, Option<u64>);
    Receiver::finish => fn(Receiver) -> Vec<Observation>;
    Capture::open => fn(String) -> Result<Capture>;
    Capture::open_with => fn(String, &CaptureOptions) -> Result<Capture>;
    [CaptureOptions::rate_hz, CaptureOptions::center_hz] => [fn(CaptureOptions, f64) -> CaptureOptions; 2];
    CaptureOptions::format => fn(CaptureOptions, &str) -> Result<CaptureOptions>;
    CaptureOptions::channels => fn(CaptureOptions, ChannelSet) -> CaptureOptions;
    Tracker::new => fn() -> Tracker;
    Tracker::observe => fn(&mut Tracker, &Observation);
    Tracker::now => fn(&Tracker) -> Time;
    Tracker::connections => fn(&mut Tracker) -> Vec<Connection>;
    Tracker::channels_listened => fn(&Tracker) -> ChannelSet;
    Algorithm::number => fn(Algorithm) -> u8;
    |links, from, horizon| forecast(links, from, horizon).next() => fn(&[Connection], Time, Duration) -> Option<Access>;
    Band::ble => fn(Channel) -> Band;
    [Band::ieee_802_15_4, Band::wifi] => [fn(u8) -> Result<Band>; 2];
    Band::between => fn(f64, f64) -> Result<Band>;
    Band::channels => fn(Band) -> ChannelSet;
    FreeWindow::end => fn(&FreeWindow) -> Time;
    FreeSearch::DEFAULT_RISK => f64;
    FreeSearch::new => fn(Band) -> FreeSearch;
    FreeSearch::at_least => fn(FreeSearch, Duration) -> FreeSearch;
    FreeSearch::risk => fn(FreeSearch, f64) -> FreeSearch;
    FreeSearch::windows => fn(&FreeSearch, &[Connection], Time, Duration) -> Vec<FreeWindow>;
    FreeSearch::blind_spots => fn(&FreeSearch, &[Connection], ChannelSet) -> Vec<BlindSpot>;
    [BlindSpot::Unlocked, BlindSpot::PartlyForecast] => [fn(Vec<AccessAddress>) -> BlindSpot; 2];
    [BlindSpot::Unheard, BlindSpot::Advertising] => [fn(ChannelSet) -> BlindSpot; 2];
    [ErrorKind::Io, ErrorKind::Malformed, ErrorKind::Unsupported, ErrorKind::Settings] => [ErrorKind; 4];
    [ErrorKind::Usage, ErrorKind::Limit, ErrorKind::Radio, ErrorKind::Broker, ErrorKind::OutputClosed] => [ErrorKind; 5];
    hopcast::run_program => fn() -> std::process::ExitCode;
}

#[test]
fn values_keep_their_names_in_json() {
    use {ChangeKind as C, LinkKind as K, LinkState as S};
    let values = (
        [Phy::Le1M, Phy::Le2M, Phy::CodedS2, Phy::CodedS8],
        [CrcStatus::Ok, CrcStatus::Bad, CrcStatus::Unknown],
        [Role::Central, Role::Peripheral],
        [Algorithm::Csa1, Algorithm::Csa2],
        [K::Connection, K::PeriodicAdvertising, K::Cis, K::Bis],
        [S::Acquiring, S::Locked, S::Recovering, S::Lost, S::Ended],
        [C::Locked, C::ChannelMap, C::Interval, C::TimeStep, C::Subrate, C::Phy, C::Lost, C::Ended],
    );
    let names = "1M,2M,coded-s2,coded-s8,ok,bad,unknown,central,peripheral,1,2,connection,periodic-advertising,cis,bis,\
        acquiring,locked,recovering,lost,ended,locked,channel-map,interval,time-step,subrate,phy,lost,ended";
    assert_eq!(serde_json::to_string(&values).unwrap().replace(['[', ']', '"'], ""), names);
}

#[test]
fn a_feature_is_there_or_the_program_says_how_to_get_it() {
    let folder = tempfile::tempdir().unwrap();
    let clip = concat!(env!("CARGO_MANIFEST_DIR"), "/recordings/simulated-packets.jsonl");
    // With MQTT, the file of authorities is found missing before any connection is made.
    let fuse = ["fuse", "--broker", "mqtts://127.0.0.1:1", "--ca-file", "absent.pem"];
    for (feature, is_built_in, arguments) in [
        ("cli", cfg!(feature = "cli"), &["--version"][..]),
        ("plots", cfg!(feature = "plots"), &["analyze", clip, "-o", "page.html"]),
        ("plots", cfg!(feature = "plots"), &["evaluate", clip, "-o", "errors.svg"]),
        ("mqtt", cfg!(feature = "mqtt"), &fuse),
    ] {
        let output = Command::new(env!("CARGO_BIN_EXE_hopcast")).current_dir(&folder).args(arguments).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        let wanted = if cfg!(feature = "cli") { feature } else { "cli" };
        assert_eq!(message.contains(&format!("--features {wanted}")), !is_built_in, "{arguments:?}: {message}");
    }
}

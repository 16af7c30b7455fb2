//! Radios, through the real SoapySDR library and the module in `plugin.cpp`.

mod endings;
mod habits;
mod losses;
mod settings;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use tempfile::TempDir;

use crate::common::{hopcast, stdout, tool};

const RATE_HZ: f64 = 4e6;
const TUNING: &str = "--rate 4M --center 2441M";
const AIR_S: f64 = 3.5;
/// Two connections that spend much of their time on the two channels heard.
const AIR: &str =
    "--connection csa=2,interval=7.5ms,map=0001060010,ppm=20 --connection csa=1,interval=10ms,map=0100060400,ppm=-15";

/// Holds the module and the recordings, which are made anew for each run of the tests.
static SHARED: LazyLock<PathBuf> = LazyLock::new(|| {
    let compiler = tool("c++");
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("radio");
    fs::create_dir_all(&folder).unwrap();
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/live/radio/plugin.cpp");
    let flags = "-std=c++17 -shared -fPIC -o replay.so -lSoapySDR".split(' ');
    stdout(Command::new(compiler).current_dir(&folder).arg(source).args(flags));
    stdout(&mut hopcast(&folder, &format!("simulate -o air.ci8 {TUNING} --duration {AIR_S} {AIR}")));
    // Widening costs far less than simulating again.
    let parts: Vec<i8> = bytemuck::cast_vec(fs::read(folder.join("air.ci8")).unwrap());
    let shorts: Vec<i16> = parts.iter().map(|&part| (i16::from(part) << 8).to_le()).collect();
    fs::write(folder.join("air.ci16"), bytemuck::cast_slice(&shorts)).unwrap();
    let floats: Vec<u32> = parts.iter().map(|&part| (f32::from(part) / 128.0).to_bits().to_le()).collect();
    fs::write(folder.join("air.cf32"), bytemuck::cast_slice(&floats)).unwrap();
    folder
});

/// A folder to work in, and one radio that is plugged in.
struct Bench {
    folder: TempDir,
    driver: &'static str,
    shared: &'static Path,
}

impl Bench {
    fn with(driver: &'static str) -> Self {
        Self { shared: &SHARED, folder: tempfile::tempdir().unwrap(), driver }
    }

    fn path(&self) -> &Path {
        self.folder.path()
    }

    /// What the radio plays.
    fn air(&self) -> PathBuf {
        self.shared.join(match self.driver {
            "hackrf" => "air.ci8",
            "generic" => "air.cf32",
            _ => "air.ci16",
        })
    }

    /// Makes `command` see this radio and no other. `options` are the module's.
    fn plug_in(&self, mut command: Command, options: &str) -> Command {
        command.env("SOAPY_SDR_ROOT", self.path()).env("SOAPY_SDR_PLUGIN_PATH", self.shared);
        command.env_remove("UHD_LOG_CONSOLE_LEVEL").env_remove("UHD_LOG_FASTPATH_DISABLE");
        command.env("REPLAY_RADIO", format!("driver={},log=radio.log,{options}", self.driver));
        command.args(["--device", &format!("driver={}", self.driver)]);
        command
    }

    /// The program, with a radio that gives zeros.
    fn silent(&self, arguments: &str) -> Command {
        self.plug_in(hopcast(self.path(), arguments), "")
    }

    /// The program, with a radio that plays the air. Its buffer holds all of that, so speed is of no account.
    fn playing(&self, arguments: &str, options: &str) -> Command {
        let command = hopcast(self.path(), &format!("{arguments} {TUNING} --buffer 60s"));
        self.plug_in(command, &format!("file={},{options}", self.air().display()))
    }

    /// The settings that the radio was given, in order.
    fn log(&self) -> Vec<String> {
        let log = fs::read_to_string(self.path().join("radio.log")).unwrap();
        log.lines()
            .filter(|line| !line.starts_with("start-ns") && !line.starts_with("close"))
            .map(str::to_owned)
            .collect()
    }
}

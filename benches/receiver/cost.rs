//! What one run of a program costs.

use std::ffi::OsStr;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

pub struct Cost {
    pub cpu_s: f64,
    pub wall_s: f64,
    pub peak_mb: f64,
    pub succeeded: bool,
    pub messages: String,
}

impl Cost {
    /// Runs `words` in `folder`, on the processors that `cores` lists.
    pub fn of(folder: &Path, cores: &str, words: &[impl AsRef<OsStr>]) -> Self {
        let mut command = Command::new("time");
        command.args(["-f", "%U %S %M", "taskset", "-c", cores]).args(words);
        let start = Instant::now();
        let output = command.current_dir(folder).env("HOPCAST_DEBUG", "1").stdout(Stdio::null()).output();
        let output = output.expect("GNU time should be installed");
        let messages = String::from_utf8_lossy(&output.stderr).into_owned();
        let numbers = messages.lines().last().unwrap_or_default().split(' ').filter_map(|word| word.parse().ok());
        let [user_s, system_s, peak_kb] = numbers.collect::<Vec<f64>>()[..] else { panic!("{messages}") };
        let (wall_s, succeeded) = (start.elapsed().as_secs_f64(), output.status.success());
        Self { cpu_s: user_s + system_s, wall_s, peak_mb: peak_kb / 1024.0, succeeded, messages }
    }

    /// The CPU time of all the threads of one of the receiver's stages.
    pub fn stage_s(&self, stage: &str) -> f64 {
        let opening = format!("stage {stage} took ");
        let times =
            self.messages.split(&opening).skip(1).filter_map(|rest| rest.split(' ').next()?.parse::<f64>().ok());
        times.sum()
    }
}

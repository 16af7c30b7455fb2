//! The radios whose habits are known, from their drivers' source.

/// UHD's own 16 transfers hold under a millisecond at 56 MS/s; these hold about 37, in half
/// of the 16 MB that Linux allows for USB.
const USRP_DEVICE_ARGS: [(&str, &str); 1] = [("num_recv_frames", "1024")];
/// The driver's own 32 buffers of 4096 samples hold 6.5 ms at 20 MS/s; these hold 200.
const BLADERF_STREAM_ARGS: [(&str, &str); 3] = [("buffers", "512"), ("buflen", "8192"), ("transfers", "32")];

/// A SoapySDR driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Family {
    BladeRf,
    HackRf,
    Lime,
    Pluto,
    Usrp,
    Other,
}

impl Family {
    pub fn of(driver: &str) -> Self {
        match driver {
            "bladerf" => Self::BladeRf,
            "hackrf" => Self::HackRf,
            "lime" => Self::Lime,
            "plutosdr" => Self::Pluto,
            "uhd" => Self::Usrp,
            _ => Self::Other,
        }
    }

    /// The device arguments that it gets unless the user gave them.
    pub fn device_args(self) -> &'static [(&'static str, &'static str)] {
        if self == Self::Usrp { &USRP_DEVICE_ARGS } else { &[] }
    }

    /// The stream arguments that it gets unless the user gave them.
    pub fn stream_args(self) -> &'static [(&'static str, &'static str)] {
        if self == Self::BladeRf { &BLADERF_STREAM_ARGS } else { &[] }
    }

    /// The port to change to, if the driver has chosen one that is deaf at 2.4 GHz. A LimeSDR-USB starts on its
    /// port for 700 to 900 MHz and stays there, while a Mini follows the frequency.
    pub fn better_antenna(self, present: &str) -> Option<&'static str> {
        (self == Self::Lime && ["LNAL", "NONE"].contains(&present)).then_some("LNAH")
    }
}

/// Keeps UHD from writing its log and overflow letters straight to standard error. Its warnings still reach us
/// through SoapySDR.
///
/// # Safety
///
/// It changes the environment, so no other thread may be running.
pub(crate) unsafe fn quieten_drivers() {
    for (name, value) in [("UHD_LOG_CONSOLE_LEVEL", "off"), ("UHD_LOG_FASTPATH_DISABLE", "1")] {
        if std::env::var_os(name).is_none() {
            // SAFETY: the caller's promise.
            unsafe { std::env::set_var(name, value) };
        }
    }
}

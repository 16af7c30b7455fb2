//! SoapySDR devices.

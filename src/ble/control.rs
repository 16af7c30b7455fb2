//! Set-up and control PDUs.

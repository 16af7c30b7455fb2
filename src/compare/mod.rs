//! One capture against another.

//! Recognizing the failures that a wrong clock causes, of which libp2p's words say nothing.
//!
//! Sync needs no clock, and neither does TCP with Noise. Two parts of libp2p read one:
//!
//! - QUIC checks the peer's certificate against the clock. libp2p makes certificates for the years
//!   1975 to 4095, so a board that starts in 1970 refuses them all, whichever side dials. That
//!   check cannot be configured, so [`Dial`](super::dials::Dial) tries TCP instead.
//! - A relay says by its own clock when a reservation ends, and the device reads that by its own.
//!   [`reservations`](super::reservations) tells how we get around that.
//!
//! libp2p keeps the types of these errors to itself, and QUIC sends the peer's as text. So they are
//! known by their texts, which the tests with wrong clocks hold libp2p to.

use std::ops::Range;
use std::time::{SystemTime, UNIX_EPOCH};

/// When libp2p's certificates are valid, in Unix seconds.
const CERTIFIED_SECONDS: Range<u64> = 157_766_400..67_090_118_400;

const CERTIFICATE_OUT_OF_DATE: &str = "InvalidCertValidity";
const REFUSED_BY_PEER: &str = "aborted by peer";
const RESERVATION_HAS_ENDED: &str = "Invalid expiration timestamp in reservation";

/// Says whose clock is wrong, if that is behind this error of libp2p's. The text holds no time, so
/// that a failure which repeats is known as the same.
pub fn explain(error: &str) -> Option<&'static str> {
    if error.contains(RESERVATION_HAS_ENDED) {
        return Some(
            "this device's clock is ahead of the relay's by more than a reservation lasts",
        );
    }
    if !error.contains(CERTIFICATE_OUT_OF_DATE) {
        return None;
    }
    if error.contains(REFUSED_BY_PEER) {
        return Some("the other device's clock is too far off for QUIC");
    }
    // Other implementations of libp2p make certificates for other years.
    let disagreement = "by this device's clock, the other's certificate for QUIC is not valid";
    Some(unfit_for_quic().unwrap_or(disagreement))
}

/// What is wrong with this device's clock, if it keeps QUIC from working.
pub fn unfit_for_quic() -> Option<&'static str> {
    let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH);
    let seconds = since_1970.unwrap_or_default().as_secs();
    if seconds < CERTIFIED_SECONDS.start {
        Some("this device's clock is before 1975, which is too early for QUIC")
    } else if seconds >= CERTIFIED_SECONDS.end {
        Some("this device's clock is after 4095, which is too late for QUIC")
    } else {
        None
    }
}

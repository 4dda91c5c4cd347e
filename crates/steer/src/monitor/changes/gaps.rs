//! Long waits between readings.

use gp::Readings;
use gp::math::stats::{quantile, sorted};

/// A wait is long if it exceeds an hour, and ten times the usual one.
const LONG: [f64; 2] = [3600.0, 10.0];

pub struct Gaps {
    /// The row after the latest long wait among the last few dozen.
    pub latest: Option<usize>,
    /// When the wait since the last reading becomes long.
    pub fresh_until: Option<f64>,
}

impl Gaps {
    pub fn of(readings: &Readings) -> Self {
        let rows = readings.len().saturating_sub(64).max(1)..readings.len();
        let wait = |row: usize| readings.times(row).best() - readings.times(row - 1).best();
        // The longest wait is left out, or among few it would be the usual one.
        let waits = sorted(rows.clone().map(wait));
        let long = LONG[0].max(LONG[1] * quantile(&waits[..waits.len().saturating_sub(1)], 0.5));
        // Readings that arrive one by one are live, whatever the instrument's clock says.
        let arrivals =
            rows.clone().rev().take(8).filter(|&row| readings.times(row).received > readings.times(row - 1).received);
        let is_live = arrivals.count() >= 2 && rows.clone().rev().take(2).all(|row| wait(row) <= long);
        let last = readings.len().checked_sub(1).map(|row| readings.times(row));
        let time = last.map(|last| if is_live { last.received } else { last.best().min(last.received) });
        Self {
            latest: rows.rev().find(|&row| wait(row) > long),
            fresh_until: time.map(|time| time + long).filter(|until| until.is_finite()),
        }
    }
}

//! The requests of NICOS, read and checked. Fields that a later NICOS may add are ignored.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::error::{Code, Error, Result, quoted};
use crate::json;

/// A point of the scan's plane: offset + a·axes[0] + b·axes[1].
pub type Location = [f64; 2];

pub enum Action {
    Ping,
    Reset(Plane),
    Result(Results),
    NextLocation,
    Problems(Problems),
    Heuristics,
    Stop,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Plane {
    mode: Option<String>,
    /// In (h, k, l, E).
    pub axes: Option<[[f64; 4]; 2]>,
    offset: Option<[f64; 4]>,
    pub limits: [[f64; 2]; 2],
    /// In detector counts.
    level_backgr: Option<f64>,
    thresh_intens: Option<f64>,
}

#[derive(Deserialize)]
pub struct Results {
    pub locs: Vec<Location>,
    /// The detector's and the monitor's, which is 0 if there is none.
    pub counts: Vec<[Readout; 2]>,
    pub travel_time: Option<f64>,
    pub counting_time: Option<f64>,
    /// These two are read leniently, so that a bad table cannot cost the reading.
    pub travel_cost_grid: Option<Value>,
    pub travel_cost_values: Option<Value>,
}

/// None after a failed readout, which comes as null or NaN.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub struct Readout(pub Option<f64>);

impl TryFrom<Value> for Readout {
    type Error = &'static str;

    fn try_from(value: Value) -> std::result::Result<Self, Self::Error> {
        let is_known = value.is_number() || value.is_null() || value == "NaN";
        is_known.then(|| Self(value.as_f64())).ok_or("a count must be a number, or null if it could not be read")
    }
}

#[derive(Deserialize)]
pub struct Problems {
    pub locs: Vec<Location>,
    /// M of the ellipse ΔᵀMΔ ≤ 1 to keep out of.
    #[serde(default)]
    pub matrices_ellipses: Vec<[[f64; 2]; 2]>,
}

/// A request to a use case, checked as if it had come over HTTP.
pub fn request<T: DeserializeOwned>(body: Value) -> Result<T> {
    json::typed(&body, "")
}

impl Action {
    pub fn read(name: &[u8], body: &[u8]) -> Result<Self> {
        let plain = |action| json::body::<serde_json::Map<String, Value>>(body).map(|_| action);
        match name {
            b"ping" => plain(Self::Ping),
            b"reset" => json::body::<Plane>(body)?.checked().map(Self::Reset),
            b"result" => json::body::<Results>(body)?.checked().map(Self::Result),
            b"next_loc" => plain(Self::NextLocation),
            b"problem_locs" => json::body(body).map(Self::Problems),
            b"heuris_experi_param" => plain(Self::Heuristics),
            b"stop" => plain(Self::Stop),
            _ => {
                let known = "ping, reset, result, next_loc, problem_locs, heuris_experi_param and stop";
                let detail =
                    format!("There is no action {}. There are {known}.", quoted(&String::from_utf8_lossy(name)));
                Err(Error::new(Code::NotFound, detail))
            }
        }
    }
}

impl Plane {
    /// The background and the saturation as rates. One that makes no sense is left out, so that it cannot end the scan.
    pub fn cutoffs(&self, exposure: f64) -> [Option<f64>; 2] {
        let rate = |counts: f64| Some(counts / exposure).filter(|rate| rate.abs() <= gp::LARGEST_NUMBER);
        let background = self.level_backgr.and_then(rate);
        [background, self.thresh_intens.and_then(rate).filter(|high| *high > background.unwrap_or(0.0))]
    }

    fn checked(self) -> Result<Self> {
        if let Some(mode) = self.mode.as_ref().filter(|mode| *mode != "single") {
            return Err(Error::invalid("/mode", format!("The mode is {}; only \"single\" is served.", quoted(mode))));
        }
        if let Some(axis) = self.limits.iter().position(|[low, high]| low >= high) {
            let detail = format!("The limits {:?} must rise. Give the plane two sides.", self.limits[axis]);
            return Err(Error::invalid(format!("/limits/{axis}"), detail));
        }
        Ok(self)
    }
}

impl Results {
    fn checked(self) -> Result<Self> {
        let (locations, counts) = (self.locs.len(), self.counts.len());
        if locations == 0 || counts != locations {
            let detail = format!("There are {counts} pairs of counts for {locations} locations. Give one for each.");
            return Err(Error::invalid("/counts", detail));
        }
        if let Some(index) = self.counts.iter().position(|[_, monitor]| monitor.0.is_some_and(|counts| counts < 0.0)) {
            return Err(Error::invalid(
                format!("/counts/{index}/1"),
                "The monitor is negative. Send 0 if there is none.",
            ));
        }
        Ok(self)
    }

    /// The `travel` of an ask, with the counting time added. None unless it is whole and reaches somewhere.
    pub fn travel(&self) -> Option<Value> {
        let positions: Vec<Location> = serde_json::from_value(self.travel_cost_grid.clone()?).ok()?;
        let counting = self.counting_time.unwrap_or(0.0).max(0.0);
        let time =
            |value: &Value| value.as_f64().map(|moving| moving + counting).filter(|sum| (0.0..1e12).contains(sum));
        let seconds: Vec<Option<f64>> = self.travel_cost_values.as_ref()?.as_array()?.iter().map(time).collect();
        let is_sound = positions.iter().flatten().all(|x| x.abs() <= gp::LARGEST_NUMBER);
        (is_sound && seconds.len() == positions.len() && seconds.iter().any(Option::is_some))
            .then(|| serde_json::json!({"positions": positions, "seconds": seconds}))
    }
}

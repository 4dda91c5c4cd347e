//! Prometheus metrics. No label holds a user's text, so the number of series is fixed.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

type Labels<const N: usize> = [(&'static str, String); N];

pub struct Metrics {
    registry: Registry,
    pub requests: Family<Labels<3>, Counter>,
    pub request_seconds: Family<Labels<2>, Histogram>,
    pub observations: Counter,
    pub suggestions: Family<Labels<1>, Counter>,
    pub model_builds: Counter,
    pub model_evictions: Counter,
    pub cache_bytes: Gauge,
    pub cached_experiments: Gauge,
    pub job_seconds: Family<Labels<2>, Histogram>,
    pub open_jobs: Family<Labels<1>, Gauge>,
    pub database_up: Gauge,
}

impl Default for Metrics {
    fn default() -> Self {
        fn add<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
            registry.register(name, help, metric.clone());
            metric
        }
        fn seconds<const N: usize>() -> Family<Labels<N>, Histogram> {
            Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.001, 3.0, 13)))
        }
        let mut registry = Registry::with_prefix("beampilot");
        let r = &mut registry;
        Self {
            requests: add(r, "requests", "Requests answered", Family::default()),
            request_seconds: add(r, "request_seconds", "Time until the answer began", seconds()),
            observations: add(r, "observations", "Readings stored", Counter::default()),
            suggestions: add(r, "suggestions", "Suggestions reserved", Family::default()),
            model_builds: add(r, "model_builds", "Models built from all their readings", Counter::default()),
            model_evictions: add(r, "model_evictions", "Experiments evicted from memory", Counter::default()),
            cache_bytes: add(r, "cache_bytes", "Memory held by cached models", Gauge::default()),
            cached_experiments: add(r, "cached_experiments", "Experiments held in memory", Gauge::default()),
            job_seconds: add(r, "job_seconds", "Fits and comparisons run by this process", seconds()),
            open_jobs: add(r, "open_jobs", "Jobs queued or running in any process", Family::default()),
            database_up: add(r, "database_up", "Whether Postgres answered this scrape", Gauge::default()),
            registry,
        }
    }
}

impl Metrics {
    /// Every metric in the OpenMetrics text format.
    pub fn render(&self) -> Result<String, std::fmt::Error> {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry)?;
        Ok(text)
    }
}

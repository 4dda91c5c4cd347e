//! The few calls that the demo makes.

use std::time::Duration;

use anyhow::{Context, bail};
use serde::de::DeserializeOwned;
use serde_json::Value;
use ureq::http::{Method, Request};

#[derive(Clone)]
pub(super) struct Client {
    agent: ureq::Agent,
    url: String,
    token: Option<String>,
}

pub(super) struct Experiment {
    client: Client,
    pub name: String,
}

impl Client {
    pub fn new(url: &str, token: Option<&str>) -> Self {
        let url = url.trim_end_matches('/');
        let url = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
        let mut config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .timeout_connect(Some(Duration::from_secs(10)))
            .timeout_global(Some(Duration::from_secs(900)));
        // Facilities often set a proxy for the whole machine, and it cannot reach this one's loopback.
        if ["://127.", "://localhost", "://[::1]"].iter().any(|loopback| url.contains(loopback)) {
            config = config.proxy(None);
        }
        Self { agent: config.build().into(), url, token: token.map(str::to_owned) }
    }

    pub fn create(&self, definition: &Value) -> anyhow::Result<Experiment> {
        self.create_at("/v1/experiments", definition)
    }

    fn create_at(&self, path: &str, definition: &Value) -> anyhow::Result<Experiment> {
        self.call::<Value>(Method::POST, path, Some(definition))?;
        Ok(Experiment { client: self.clone(), name: definition["name"].as_str().unwrap_or_default().to_owned() })
    }

    /// Tries again for a while after a 503. Asks and readings carry keys, so that is safe.
    fn call<T: DeserializeOwned>(&self, method: Method, path: &str, body: Option<&Value>) -> anyhow::Result<T> {
        const ATTEMPTS: usize = 30;
        let body = body.map(serde_json::to_vec).transpose()?.unwrap_or_default();
        let mut attempt = 1;
        loop {
            let mut request = Request::builder().method(&method).uri(format!("{}{path}", self.url));
            if let Some(token) = &self.token {
                request = request.header("authorization", format!("Bearer {token}"));
            }
            let request = request.header("content-type", "application/json").body(&body[..]);
            let request = request.with_context(|| format!("{} is not a server's URL", self.url))?;
            let unreachable = || format!("no answer from {}. Is `beampilot serve` running there?", self.url);
            let mut response = self.agent.run(request).with_context(unreachable)?;
            let text = response.body_mut().with_config().limit(u64::MAX).read_to_vec().with_context(unreachable)?;
            let status = response.status();
            if status.is_success() {
                let answer = serde_json::from_slice(if text.is_empty() { b"null" } else { &text });
                return answer.with_context(|| format!("{} does not answer like a beampilot server", self.url));
            }
            if status != 503 || attempt == ATTEMPTS {
                let problem: Value = serde_json::from_slice(&text).unwrap_or_default();
                let detail = problem["detail"].as_str().unwrap_or("It may not be a beampilot server.");
                let place = problem["pointer"].as_str().map_or(String::new(), |pointer| format!(" at {pointer}"));
                bail!("the server refused {method} {path} with {status}{place}. {detail}");
            }
            attempt += 1;
            std::thread::sleep(Duration::from_secs(1));
        }
    }
}

impl Experiment {
    pub fn post<T: DeserializeOwned>(&self, route: &str, body: &Value) -> anyhow::Result<T> {
        self.client.call(Method::POST, &format!("/v1/experiments/{}/{route}", self.name), Some(body))
    }

    pub fn get<T: DeserializeOwned>(&self, route: &str) -> anyhow::Result<T> {
        self.client.call(Method::GET, &format!("/v1/experiments/{}/{route}", self.name), None)
    }

    /// The next of a series. `changes` has its name.
    pub fn next(&self, changes: &Value) -> anyhow::Result<Self> {
        self.client.create_at(&format!("/v1/experiments/{}/next", self.name), changes)
    }

    pub fn purge(&self) -> anyhow::Result<()> {
        self.client.call::<Value>(Method::DELETE, &format!("/v1/experiments/{}?purge=true", self.name), None).map(drop)
    }
}

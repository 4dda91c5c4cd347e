//! A blocking client whose helpers fail the test with the server's own explanation.

use std::time::Duration;

use serde_json::{Value, json};
use ureq::http::{HeaderMap, Request};

use super::{eventually, map_readings, numbers, unique, with};

#[derive(Clone)]
pub struct Client {
    pub url: String,
    agent: ureq::Agent,
    headers: Vec<(String, String)>,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Reply {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(if self.text.is_empty() { "null" } else { &self.text }).expect(&self.text)
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn ok(&self) -> Value {
        assert!((200..300).contains(&self.status), "{}: {}", self.status, self.text);
        self.json()
    }

    /// Checks that this is a problem of the given kind, and gives its `detail`.
    #[track_caller]
    pub fn problem(&self, status: u16, code: &str) -> String {
        assert_eq!((self.status, self.header("content-type")), (status, "application/problem+json"), "{}", self.text);
        let problem = self.json();
        assert_eq!((&problem["code"], &problem["status"]), (&json!(code), &json!(status)), "{}", self.text);
        problem["detail"].as_str().unwrap().into()
    }

    #[track_caller]
    pub fn invalid_at(&self, pointer: &str) -> String {
        let detail = self.problem(422, "invalid");
        assert_eq!(self.json()["pointer"], pointer, "{detail}");
        detail
    }
}

impl Client {
    pub fn new(url: &str) -> Self {
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).max_redirects(0);
        let agent = config.accept_encoding("identity").timeout_global(Some(Duration::from_secs(180))).build().into();
        Self { url: url.into(), agent, headers: vec![] }
    }

    /// The same client, sending one more header.
    pub fn header(&self, name: &str, value: &str) -> Self {
        Self { headers: [&self.headers[..], &[(name.into(), value.into())]].concat(), ..self.clone() }
    }

    /// An error is a broken connection.
    pub fn try_send(&self, method: &str, path: &str, body: impl AsRef<[u8]>) -> Result<Reply, ureq::Error> {
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let request = self.headers.iter().fold(request, |request, (name, value)| request.header(name, value));
        let response = match method {
            "POST" | "PATCH" | "PUT" => self.agent.run(request.body(body.as_ref())?),
            _ => self.agent.run(request.body(())?),
        };
        let (parts, body) = response?.into_parts();
        Ok(Reply {
            status: parts.status.as_u16(),
            headers: parts.headers,
            text: body.into_with_config().read_to_string()?,
        })
    }

    #[track_caller]
    pub fn send(&self, method: &str, path: &str, body: impl AsRef<[u8]>) -> Reply {
        self.try_send(method, path, body).unwrap()
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, "")
    }

    pub fn post(&self, path: &str, body: Value) -> Reply {
        self.send("POST", path, body.to_string())
    }

    pub fn patch(&self, path: &str, body: Value) -> Reply {
        self.send("PATCH", path, body.to_string())
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.send("DELETE", path, "")
    }

    /// Unless the definition says otherwise: a new name, one input `x` on [0, 1], and no automatic refits.
    pub fn try_create(&self, definition: Value) -> Reply {
        let usual = json!({"name": unique("test"), "inputs": [{"name": "x", "min": 0, "max": 1}], "refit": {"automatic": false}});
        self.post("/v1/experiments", with(usual, definition))
    }

    #[track_caller]
    pub fn create(&self, definition: Value) -> Experiment {
        self.open(self.try_create(definition).ok()["name"].as_str().unwrap())
    }

    pub fn open(&self, name: &str) -> Experiment {
        Experiment {
            name: name.into(),
            client: Self { url: format!("{}/v1/experiments/{name}", self.url), ..self.clone() },
        }
    }

    /// The value of the first metric whose line starts like this.
    pub fn metric(&self, start: &str) -> f64 {
        let text = self.get("/metrics").text;
        let line = text.lines().find(|line| line.starts_with(start)).unwrap_or_else(|| panic!("no {start} in {text}"));
        line.rsplit(' ').next().unwrap().parse().unwrap()
    }
}

/// A client whose paths start at one experiment.
#[derive(Clone)]
pub struct Experiment {
    pub name: String,
    client: Client,
}

impl std::ops::Deref for Experiment {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Experiment {
    #[track_caller]
    pub fn state(&self) -> Value {
        self.get("").ok()
    }

    pub fn try_tell(&self, observations: Value) -> Reply {
        self.post("/observations", json!({"observations": observations}))
    }

    #[track_caller]
    pub fn tell(&self, observations: Value) -> Value {
        self.try_tell(observations).ok()
    }

    /// The whole answer. Unless the options say otherwise, the deadline is too far off for a busy machine to matter.
    #[track_caller]
    pub fn answer(&self, options: Value) -> Value {
        self.post("/ask", with(json!({"deadline_seconds": 120}), options)).ok()
    }

    /// The one suggestion of a plain ask.
    #[track_caller]
    pub fn ask(&self) -> Value {
        self.answer(json!({}))["suggestions"][0].clone()
    }

    #[track_caller]
    pub fn positions(&self, options: Value) -> Vec<Vec<f64>> {
        self.answer(options)["suggestions"]
            .as_array()
            .unwrap()
            .iter()
            .map(|suggestion| numbers(&suggestion["x"]))
            .collect()
    }

    #[track_caller]
    pub fn posterior(&self, query: Value) -> Value {
        self.post("/posterior", query).ok()
    }

    #[track_caller]
    pub fn fit(&self) -> Value {
        let fit = self.post("/fits?wait=120", json!({})).ok();
        assert_eq!(fit["status"], "done", "{fit}");
        fit
    }

    /// Fills an experiment on the plane with readings, starts a fit that outlasts any test, and gives its path.
    #[track_caller]
    pub fn start_long_fit(&self) -> String {
        self.tell(map_readings(0..400));
        let path = format!("/fits/{}", self.post("/fits", json!({"starts": 10_000})).ok()["id"]);
        eventually("the fit runs", || self.get(&path).ok()["status"] == "running");
        path
    }

    /// Every item of a list, page after page. `path` must have a query already.
    #[track_caller]
    pub fn items(&self, path: &str) -> Vec<Value> {
        let (mut items, mut page) = (vec![], self.get(path).ok());
        loop {
            items.extend(page["items"].as_array().unwrap().clone());
            let Some(next) = page["next"].as_str() else { return items };
            page = self.get(&format!("{path}&after={next}")).ok();
        }
    }

    #[track_caller]
    pub fn observations(&self) -> Vec<Value> {
        self.items("/observations?limit=10000")
    }
}

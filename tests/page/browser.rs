//! Headless Chromium, driven over its DevTools pipe.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

/// A page that has not shown something for this long never will.
const PATIENCE: Duration = Duration::from_secs(300);
/// Chromium takes calls on descriptor 3, and answers on 4.
const START: &str = "exec chromium --headless --disable-gpu --disable-quic --no-first-run --disable-sync \
    --disable-background-networking --disable-component-update --remote-debugging-pipe \
    $([ $(id -u) = 0 ] && echo --no-sandbox) --user-data-dir=\"$0\" 3<&0 4>&1 >/dev/null 2>&1";

pub struct Browser {
    process: Child,
    answers: BufReader<ChildStdout>,
    calls: u64,
    session: Value,
    _profile: TempDir,
}

impl Browser {
    /// Opens `url` on a screen that is `width` pixels wide.
    pub fn open(url: &str, width: u32) -> Self {
        let profile = tempfile::tempdir().unwrap();
        let mut command = Command::new("sh");
        command.args(["-c", START]).arg(profile.path());
        let command = command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = command.spawn().unwrap();
        let mut browser = Self {
            answers: BufReader::new(process.stdout.take().unwrap()),
            process,
            calls: 0,
            session: Value::Null,
            _profile: profile,
        };
        let tab = browser.call("Target.createTarget", json!({"url": "about:blank"}));
        let tab = json!({"targetId": tab["targetId"], "flatten": true});
        browser.session = browser.call("Target.attachToTarget", tab)["sessionId"].take();
        let screen =
            json!({"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": false});
        browser.call("Emulation.setDeviceMetricsOverride", screen);
        browser.call("Page.navigate", json!({"url": url}));
        browser
    }

    fn call(&mut self, method: &str, params: Value) -> Value {
        self.calls += 1;
        let mut call = json!({"id": self.calls, "method": method, "params": params});
        if !self.session.is_null() {
            call["sessionId"] = self.session.clone();
        }
        write!(self.process.stdin.as_ref().unwrap(), "{call}\0").unwrap();
        loop {
            let mut text = Vec::new();
            self.answers.read_until(0, &mut text).unwrap();
            assert_eq!(text.pop(), Some(0), "Chromium has ended");
            let mut answer: Value = serde_json::from_slice(&text).unwrap();
            if answer["id"] == self.calls {
                return answer["result"].take();
            }
        }
    }

    /// The value of some JavaScript, or null if it throws.
    pub fn evaluate(&mut self, script: &str) -> Value {
        let params = json!({"expression": script, "returnByValue": true});
        self.call("Runtime.evaluate", params)["result"]["value"].take()
    }

    /// Waits until the element shows `text`, however it is spaced.
    pub fn expect(&mut self, selector: &str, text: &str) {
        let script = format!(
            "[document.querySelector({selector:?})].filter((it) => it.checkVisibility())[0]
                .innerText.replace(/\\s+/g, ' ')"
        );
        let start = Instant::now();
        loop {
            let shown = self.evaluate(&script);
            if shown.as_str().is_some_and(|shown| shown.contains(text)) {
                return;
            }
            assert!(start.elapsed() < PATIENCE, "{text:?} is not in {shown}");
            std::thread::sleep(Duration::from_millis(100));
        }
    }

    pub fn count(&mut self, selector: &str) -> u64 {
        let script = format!("document.querySelectorAll({selector:?}).length");
        self.evaluate(&script).as_u64().unwrap()
    }

    pub fn click(&mut self, selector: &str) {
        self.send(selector, "new MouseEvent('click', {bubbles: true})");
    }

    pub fn enter(&mut self, selector: &str, value: &str) {
        self.evaluate(&format!(
            "document.querySelector({selector:?}).value = {value:?}"
        ));
        self.send(selector, "new Event('input')");
    }

    fn send(&mut self, selector: &str, event: &str) {
        let script = format!("document.querySelector({selector:?}).dispatchEvent({event})");
        assert!(self.evaluate(&script).is_boolean(), "no {selector}");
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Chromium closes, with its helpers, when its pipe does.
        drop(self.process.stdin.take());
        let _ = self.process.wait();
    }
}

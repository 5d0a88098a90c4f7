//! Running a monitor in a world, and holding its output against the truth.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde_json::Value;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout_at};

use super::world::{Dropped, World};
use crate::flow::Flow;
use crate::monitor::{Board, Monitor, Options};

pub struct Run {
    pub world: Arc<World>,
    monitor: Option<Monitor>,
    traffic: JoinHandle<()>,
    /// The JSON lines, as a consumer keeps them: a replay of one that it has is left out.
    pub lines: Vec<Value>,
}

impl Run {
    /// Starts traffic and then the monitor, and lets it settle.
    pub async fn start(seed: u64) -> Self {
        Self::start_in(World::new(seed)).await
    }

    pub async fn start_in(world: Arc<World>) -> Self {
        let traffic = tokio::spawn(world.clone().send());
        let mut run = Self {
            world,
            monitor: None,
            traffic,
            lines: Vec::new(),
        };
        run.restart_after(0.2).await;
        let phase = run.world.millis_below(2000).as_secs_f64();
        run.pass(4.0 + phase).await;
        run
    }

    /// Stops the monitor in good order.
    pub async fn stop(&mut self) {
        assert!(self.monitor.take().unwrap().close(true).await.is_empty());
    }

    /// Kills the monitor, and starts another after `seconds`.
    pub async fn restart_after(&mut self, seconds: f64) {
        self.monitor = None;
        sleep(Duration::from_secs_f64(seconds)).await;
        let world = self.world.clone();
        let (config, connector, store) =
            (world.config.clone(), Arc::new(world.clone()), world.clone());
        let started = Monitor::start_in(
            config,
            Options::default(),
            connector,
            Some(store),
            Box::new(move || world.now()),
        );
        self.monitor = Some(started.await.unwrap());
    }

    /// Lets `seconds` go by.
    pub async fn pass(&mut self, seconds: f64) {
        self.pass_to(&Board::new(&self.world.config), seconds).await;
    }

    /// Lets `seconds` go by, and shows the records on `board`.
    pub async fn pass_to(&mut self, board: &Board, seconds: f64) {
        let end = Instant::now() + Duration::from_secs_f64(seconds);
        while let Ok(record) = timeout_at(end, self.monitor.as_mut().unwrap().next()).await {
            board.record(&record);
            self.keep(record.to_json());
        }
    }

    /// Takes records up to one with victims, and returns that without keeping or acknowledging it.
    pub async fn next_loss(&mut self) -> Value {
        loop {
            let line = self.monitor.as_mut().unwrap().next().await.to_json();
            if line["lost_packets"].as_i64().is_some_and(|lost| lost > 0) {
                return line;
            }
            self.keep(line);
        }
    }

    pub fn keep(&mut self, line: Value) {
        let id = |line: &Value| {
            (line["type"] != "state").then(|| (line["segment"].clone(), line["epoch"].clone()))
        };
        if line["replayed"] != true || !self.lines.iter().any(|old| id(old) == id(&line)) {
            self.lines.push(line);
        }
    }

    pub fn of<'a>(&'a self, segment: &'a str) -> impl Iterator<Item = &'a Value> {
        self.lines
            .iter()
            .filter(move |line| line["segment"] == segment)
    }

    pub fn states(&self, segment: &str) -> BTreeSet<String> {
        self.of(segment)
            .map(|line| line["state"].as_str().unwrap().to_owned())
            .collect()
    }

    /// The gaps of `segment`, apart from the two that it starts with.
    pub fn gaps(&self, segment: &str) -> usize {
        self.of(segment)
            .filter(|line| line["type"] == "gap")
            .count()
            - 2
    }

    /// The times between the readings of `segment` that were reported, in seconds.
    pub fn waits(&self, segment: &str) -> Vec<f64> {
        let times: Vec<_> = self
            .of(segment)
            .filter(|line| line["type"] == "report")
            .skip(2)
            .map(|line| time(&line["since"]))
            .collect();
        times
            .windows(2)
            .map(|pair| pair[1].duration_since(pair[0]).unwrap().as_secs_f64())
            .collect()
    }

    /// The longest of [`waits`](Self::waits) that is not a trial.
    pub fn longest_wait(&self, segment: &str) -> f64 {
        let mut waits = self.waits(segment);
        // Random loss can fall on one colour for a while, and the monitor then tries one double epoch.
        if let Some(trial) = waits.iter().position(|wait| (wait - 2.0).abs() < 0.01) {
            waits.remove(trial);
        }
        waits.into_iter().fold(0.0, f64::max)
    }

    /// Ends the loss, waits for the last reports, and checks every one.
    ///
    /// Each lost packet must be listed exactly once, or lie in a gap or an incomplete report.
    pub async fn audit(&mut self) {
        self.world.weather().victims_per_thousand_bursts = 0;
        self.pass(14.0).await;
        self.traffic.abort();
        for segment in self.world.config.segments.keys() {
            assert_eq!(
                self.of(segment).last().unwrap()["state"],
                "ok",
                "{segment} did not recover"
            );
            self.audit_segment(segment);
        }
    }

    fn audit_segment(&self, segment: &str) {
        let dropped: Vec<Dropped> = self
            .world
            .weather()
            .dropped
            .iter()
            .filter(|d| d.segment == segment)
            .cloned()
            .collect();
        assert!(!dropped.is_empty());
        let mut unlisted = BTreeMap::<Flow, i64>::new();
        for drop in &dropped {
            // The stray packets are gains.
            *unlisted.entry(drop.flow).or_default() +=
                drop.packets as i64 * if drop.flow.proto == 132 { -1 } else { 1 };
        }
        let total: i64 = unlisted.values().sum();
        let (mut reported, mut exact) = (0, true);
        for line in self.of(segment).filter(|line| line["type"] == "report") {
            let bounded = line["state"] == "tap_drops";
            exact &= !bounded;
            reported += line["lost_packets"].as_i64().unwrap();
            for row in line["flows"].as_array().unwrap() {
                let (flow, lost) = (flow(row), row["lost"].as_i64().unwrap());
                let left = unlisted
                    .get_mut(&flow)
                    .unwrap_or_else(|| panic!("false loss: {row} in {line}"));
                let partial = (bounded || flow.proto == 132)
                    && lost.signum() == left.signum()
                    && lost.abs() < left.abs();
                assert!(
                    lost == *left || partial,
                    "{left} were left to report, not {row} in {line}"
                );
                *left -= lost;
            }
        }
        let mut in_gaps = 0;
        for drop in dropped.iter().filter(|drop| unlisted[&drop.flow] != 0) {
            let covers = |line: &&Value| {
                (line["bank"] == drop.bank.index() || line["both_banks"] == true)
                    && (line["since"].is_null() || time(&line["since"]) <= drop.time)
                    && drop.time <= time(&line["time"])
            };
            let excuses: Vec<_> = self
                .of(segment)
                .filter(covers)
                .filter(|line| line["complete"] != true)
                .collect();
            assert!(!excuses.is_empty(), "{drop:?} was never reported");
            in_gaps += if excuses.iter().any(|line| line["type"] == "gap") {
                drop.packets as i64
            } else {
                0
            };
        }
        assert!(
            !exact || (total - in_gaps..=total).contains(&reported),
            "{segment}: {reported} of {total}, {in_gaps} in gaps"
        );
    }
}

fn time(stamp: &Value) -> SystemTime {
    humantime::parse_rfc3339(stamp.as_str().unwrap()).unwrap()
}

pub fn flow(row: &Value) -> Flow {
    let [src, dst] = ["src", "dst"].map(|key| row[key].as_str().unwrap().parse().unwrap());
    let [proto, sport, dport] =
        ["proto", "sport", "dport"].map(|key| row[key].as_u64().unwrap() as u16);
    Flow {
        src,
        dst,
        proto: proto as u8,
        sport,
        dport,
    }
}

//! Running a monitor in a world, and holding its output against the truth.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, SystemTime};

use serde_json::Value;

use super::network::{Dropped, Mischief};
use super::world::{Pause, World};
use crate::config::Config;
use crate::flow::Flow;
use crate::monitor::core::{Core, Outcome, Ticket};
use crate::monitor::marking::Marking;
use crate::monitor::{Options, Record};

pub struct Run {
    pub world: World,
    /// The config that the monitor is given.
    pub config: Config,
    core: Option<Core<Marking>>,
    /// The records that have been given and not acknowledged.
    unacknowledged: Vec<Ticket>,
    /// The JSON lines, as a consumer keeps them: a replay of one that it has is left out.
    pub lines: Vec<Value>,
}

impl Run {
    /// Starts traffic and then the monitor, and lets it settle.
    pub fn start(seed: u64) -> Self {
        Self::start_in(World::new(seed))
    }

    pub fn start_in(world: World) -> Self {
        let config = world.network.config.clone();
        Self::start_with(world, config)
    }

    pub fn start_with(world: World, config: Config) -> Self {
        let mut run = Self {
            world,
            config,
            core: None,
            unacknowledged: Vec::new(),
            lines: Vec::new(),
        };
        run.restart_after(0.2);
        let phase = run.world.network.millis_below(2000).as_secs_f64();
        run.pass(4.0 + phase);
        run
    }

    /// Stops the monitor in good order.
    pub fn stop(&mut self) {
        let mut core = self.core.take().unwrap();
        core.stop(self.world.now());
        let until = self.world.now().time + Duration::from_secs(1);
        loop {
            match self.world.run(&mut core, until) {
                Pause::Record(..) => {}
                Pause::Ended(failures) => return assert!(failures.is_empty(), "{failures:?}"),
                Pause::TimeIsUp => panic!("it does not stop"),
            }
        }
    }

    /// Kills the monitor, and starts another after `seconds`.
    pub fn restart_after(&mut self, seconds: f64) {
        self.world.kill();
        self.unacknowledged.clear();
        (self.world).idle(self.world.now().time + Duration::from_secs_f64(seconds));
        let method = Marking::new(Options::default());
        self.core = Some(Core::new(method.into(), self.world.now(), true));
        self.reconfigure(self.config.clone());
    }

    pub fn reconfigure(&mut self, config: Config) {
        (self.core.as_mut().unwrap()).configure(self.world.now(), config.clone().into());
        self.config = config;
    }

    /// Lets `seconds` go by, and gives the records of that time.
    pub fn pass(&mut self, seconds: f64) -> Vec<Record> {
        self.take_records(seconds, true, |_| false)
    }

    /// Lets `seconds` go by in which no record is dealt with.
    pub fn pass_unread(&mut self, seconds: f64) -> Vec<Record> {
        self.take_records(seconds, false, |_| false)
    }

    /// Takes records up to one with victims, and returns that without keeping or acknowledging it.
    pub fn next_loss(&mut self) -> Value {
        let has_loss =
            |line: &Value| line["lost_packets"].as_i64() > Some(0) && line["replayed"] != true;
        let last = self
            .take_records(60.0, true, has_loss)
            .pop()
            .unwrap()
            .to_json();
        assert!(has_loss(&last));
        last
    }

    fn take_records(
        &mut self,
        seconds: f64,
        reads: bool,
        is_last: fn(&Value) -> bool,
    ) -> Vec<Record> {
        let (until, mut records) = (
            self.world.now().time + Duration::from_secs_f64(seconds),
            Vec::new(),
        );
        loop {
            let core = self.core.as_mut().unwrap();
            for ticket in self.unacknowledged.extract_if(.., |_| reads) {
                core.handle(ticket, Outcome::Delivered);
            }
            let Pause::Record(ticket, record) = self.world.run(core, until) else {
                return records;
            };
            let line = record.to_json();
            records.push(*record);
            self.unacknowledged.push(ticket);
            if is_last(&line) {
                return records;
            }
            self.keep(line);
        }
    }

    /// Has the path from D to E do `mischief` from now on, and lets `seconds` go by.
    pub fn endure(&mut self, mischief: Mischief, seconds: f64) {
        self.world.network.mischief = mischief;
        self.pass(seconds);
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

    /// The last line of `segment`.
    pub fn last<'a>(&'a self, segment: &'a str) -> &'a Value {
        self.of(segment).last().unwrap()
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

    pub fn longest_wait(&self, segment: &str) -> f64 {
        self.waits(segment).into_iter().fold(0.0, f64::max)
    }

    /// The packets that entered `segment` from the start of its first reports to the end of its last.
    pub fn entered_in_reports(&self, segment: &str) -> u64 {
        let of_bank = |bank: usize| {
            let reports = || {
                self.of(segment)
                    .filter(|it| it["type"] == "report" && it["bank"] == bank)
            };
            // A bank has counted nothing between the flip away from it and its reading.
            let settled = |stamp| time(stamp) + Duration::from_millis(100);
            let times = settled(&reports().next().unwrap()["since"])
                ..settled(&reports().last().unwrap()["end"]);
            let entered = self.world.network.entered[segment].iter();
            let entered =
                entered.filter(|(time, _, colour)| times.contains(time) && colour.index() == bank);
            entered.map(|(_, packets, _)| packets).sum::<u64>()
        };
        of_bank(0) + of_bank(1)
    }

    /// The sum of all that was listed for `segment`, and of all that it dropped.
    pub fn listed_and_dropped(&self, segment: &str) -> [BTreeMap<Flow, i64>; 2] {
        let [mut listed, mut dropped] = [(); 2].map(|()| BTreeMap::new());
        let lists = self.of(segment).filter_map(|line| line["flows"].as_array());
        for row in lists.flatten() {
            let lost = row["lost"].as_i64().unwrap();
            assert!(lost > 0, "{row}");
            *listed.entry(flow(row)).or_default() += lost;
        }
        for drop in self
            .world
            .network
            .dropped
            .iter()
            .filter(|it| it.segment == segment)
        {
            *dropped.entry(drop.flow).or_default() += drop.packets as i64;
        }
        [listed, dropped]
    }

    /// Ends the loss, waits for the last reports, and checks every one.
    ///
    /// Each lost packet must be listed exactly once, or lie in a gap or an incomplete report.
    pub fn audit(&mut self) {
        self.world.network.victims_per_thousand_bursts = 0;
        self.pass(14.0);
        for segment in self.config.segments.keys() {
            let last = self.of(segment).last().unwrap();
            assert_eq!(last["state"], "ok", "{segment} did not recover");
            self.audit_segment(segment);
            let findings = self.of(segment).filter(|line| line["type"] != "state");
            let epochs = Vec::from_iter(findings.map(|line| line["epoch"].as_u64()));
            assert!(epochs.is_sorted_by(|a, b| a < b), "{segment}: {epochs:?}");
        }
    }

    fn audit_segment(&self, segment: &str) {
        let dropped: Vec<Dropped> = self
            .world
            .network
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
            let bounded = line["state"] == "tap_drops" || line["lower_bound"] == true;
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

/// A test that fails shows what the monitor said.
impl Drop for Run {
    fn drop(&mut self) {
        let lines = self.lines.iter().filter(|_| std::thread::panicking());
        lines.for_each(|line| println!("{:.400}", line.to_string()));
    }
}

pub fn time(stamp: &Value) -> SystemTime {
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

//! `watch` beside the tutorials' own runner and controller, with loss on one link.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use dropsketch::flow::Flow;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::commands::{Running, succeed, victims};
use crate::support::dropsketch;
use crate::tutorials::{root, solution};

const PORTS: std::ops::Range<u16> = 7000..7012;
const LOSSY: [u16; 3] = [7001, 7005, 7006];
const PACKETS: u16 = 20;

/// The runner, in namespaces of its own: its switches listen on every address, and use /tmp.
struct Network {
    runner: Child,
    folder: TempDir,
}

impl Network {
    fn start(exercise: &str, topology: &str) -> Self {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let source = root().join("exercises").join(exercise).join(".");
        succeed(Command::new("cp").arg("-r").arg(source).arg(folder.path()));
        let program = solution(exercise);
        let run = |args: &[&str]| succeed(dropsketch().current_dir(&folder).args(args));
        run(&["init", "--force", "--topology", topology]);
        run(&[
            "instrument",
            program.to_str().unwrap(),
            "-c",
            "dropsketch.yaml",
            "-o",
            "build",
        ]);

        let json = Path::new("build").join(program.with_extension("json").file_name().unwrap());
        let start = "mount -t tmpfs none /tmp && ip link set lo up && exec python3 -B \"$@\"";
        let mut runner = Command::new("unshare");
        runner.args([
            "--net",
            "--pid",
            "--mount-proc",
            "--kill-child",
            "sh",
            "-c",
            start,
            "sh",
        ]);
        runner.arg(root().join("utils/run_exercise.py"));
        runner
            .args(["-t", topology, "-b", "simple_switch_grpc", "-j"])
            .arg(json);
        let log = std::fs::File::create(folder.path().join("runner.log")).unwrap();
        runner.stdout(log.try_clone().unwrap()).stderr(log);
        let runner = runner
            .current_dir(&folder)
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        let mut network = Self { runner, folder };
        network.prompt("sh true");
        network
    }

    /// Types a line at Mininet's prompt, and waits until it is done.
    fn prompt(&mut self, line: &str) {
        let mut input = self.runner.stdin.as_ref().unwrap();
        writeln!(input, "{line}\nsh echo done > done").unwrap();
        self.wait_for("done", "done");
        std::fs::remove_file(self.folder.path().join("done")).unwrap();
    }

    fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.folder.path().join(file)).unwrap_or_default()
    }

    fn wait_for(&mut self, file: &str, text: &str) {
        let start = Instant::now();
        while !self.read(file).contains(text) {
            let is_alive = self.runner.try_wait().unwrap().is_none();
            let is_on_time = start.elapsed() < Duration::from_secs(180);
            assert!(
                is_alive && is_on_time,
                "{}{}",
                self.read("runner.log"),
                self.read(file)
            );
            std::thread::sleep(Duration::from_millis(100));
        }
    }

    fn inside(&self, program: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--target", &self.runner.id().to_string(), program]);
        command.current_dir(&self.folder);
        command
    }

    fn watch(&self) -> Running {
        let mut watch = self.inside(env!("CARGO_BIN_EXE_dropsketch"));
        Running::start(watch.args(["watch", "-c", "dropsketch.yaml", "--format", "json"]))
    }

    /// Drops every other packet of some flows that leave by `interface`, behind so many bytes of tunnel.
    fn break_link(&self, interface: &str, tunnel: usize) {
        let port_bit = 8 * (14 + tunnel + 20 + 2);
        let hook = format!("type filter hook egress device {interface} priority 0;");
        let rule = |port| format!("@ll,{port_bit},16 {port} numgen inc mod 2 == 0 drop;");
        let rules = LOSSY.map(rule).join(" ");
        succeed(self.inside("nft").arg(format!(
            "table netdev t {{ chain c {{ {hook} {rules} }}; }}"
        )));
    }

    /// Sends from h1 to `dst`, and checks that `watch` lists the dropped flows on `link` alone.
    fn expect_loss(&mut self, watch: &mut Running, dst: &str, link: &str) {
        settle(watch);
        let send = format!(
            "import socket, time\n\
             out = socket.socket(type=socket.SOCK_DGRAM)\n\
             out.bind(('', 5000))\n\
             for port in [*range({}, {})] * {PACKETS}:\n \
             out.sendto(b'x', ('{dst}', port))\n \
             time.sleep(0.02)\n",
            PORTS.start, PORTS.end
        );
        std::fs::write(self.folder.path().join("flows.py"), send).unwrap();
        self.prompt("h1 python3 flows.py");

        let (mut lost, mut sent) = (BTreeMap::new(), 0);
        let mut records = watch.records_until(|record| {
            if record["segment"] == link {
                sent += record["packets"].as_u64().unwrap_or(0);
            }
            sent >= u64::from(PACKETS) * PORTS.len() as u64
        });
        records.extend(settle(watch));
        for report in records.iter().filter(|record| record["type"] == "report") {
            let (segment, flows) = (report["segment"].as_str().unwrap(), victims(report));
            assert_eq!(
                report["lost_packets"],
                flows.values().sum::<i64>(),
                "{report}"
            );
            for (flow, count) in flows {
                *lost.entry((segment.to_owned(), flow)).or_insert(0) += count;
            }
        }
        let (src, dst) = ([10, 0, 1, 1].into(), dst.parse().unwrap());
        let flow = |dport| Flow {
            src,
            dst,
            proto: 17,
            sport: 5000,
            dport,
        };
        let dropped = LOSSY.map(|port| ((link.to_owned(), flow(port)), i64::from(PACKETS / 2)));
        assert_eq!(lost, BTreeMap::from(dropped));
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        let _ = self.runner.kill();
        let _ = self.runner.wait();
    }
}

/// The records until each segment that reports has done so three times running.
fn settle(watch: &mut Running) -> Vec<Value> {
    let mut reports = BTreeMap::new();
    watch.records_until(|record| {
        match record["segment"].as_str() {
            Some(name) if record["type"] == "report" => {
                *reports.entry(name.to_owned()).or_insert(0) += 1;
            }
            _ => reports.values_mut().for_each(|count| *count = 0),
        }
        reports.len() >= 6 && reports.values().all(|&count| count >= 3)
    })
}

/// The runner loads the runtime files, and `watch` starts after it.
pub fn basic() {
    let mut network = Network::start("basic", "pod-topo/topology.json");
    network.break_link("s3-eth2", 0);
    network.expect_loss(&mut network.watch(), "10.0.3.3", "s3->s2");
}

/// The exercise's iperf sends twice what its slow link carries, whose queue then holds many seconds.
pub fn slow_link() {
    let mut network = Network::start("ecn", "topology.json");
    let iperf = "h11 iperf -c 10.0.2.22 -t 15 -u > iperf.log 2>&1";
    network.prompt("h22 iperf -s -u > /dev/null 2>&1 &");
    let mut watch = network.watch();
    settle(&mut watch);
    network.prompt(iperf);
    let mut has_waited = false;
    let records = watch.records_until(|record| {
        let is_its = record["segment"] == "s1->s2" && record["type"] == "report";
        has_waited |= is_its && record["drain"].as_f64() > Some(3.0);
        is_its && has_waited && record["drain"].is_null() && record["idle"] == true
    });
    let queues = succeed(
        network
            .inside("tc")
            .args(["-s", "qdisc", "show", "dev", "s1-eth3"]),
    );
    assert!(queues.contains("(dropped 0,"), "{queues}");
    let mut packets = 0;
    for record in &records {
        let is_fine = match record["type"].as_str() {
            Some("report") => record["state"] == "ok" && victims(record).is_empty(),
            _ => record["state"] == "delayed" || record["state"] == "slow",
        };
        assert!(is_fine, "{record}");
        if record["segment"] == "s1->s2" {
            packets += record["packets"].as_u64().unwrap_or(0);
            println!("{record}");
        }
    }
    // The link has also carried a few packets of the switches' own interfaces.
    let mut words = queues
        .split_whitespace()
        .skip_while(|&word| word != "bytes");
    let carried: u64 = words.nth(1).unwrap().parse().unwrap();
    assert!(
        packets <= carried && packets > carried * 9 / 10,
        "{packets}: {queues}"
    );
    drop(watch);

    network.prompt(&format!("{iperf} &"));
    std::thread::sleep(Duration::from_secs(3));
    let mut check = network.inside(env!("CARGO_BIN_EXE_dropsketch"));
    let output = check
        .args(["check", "-c", "dropsketch.yaml", "--format", "json"])
        .output();
    let checked: Value = serde_json::from_slice(&output.unwrap().stdout).unwrap();
    let mut segments = checked["segments"].as_array().unwrap().iter();
    let link = segments.find(|it| it["segment"] == "s1->s2").unwrap();
    let remarks = link["remarks"].as_array().unwrap().iter();
    let notable = remarks
        .filter(|it| it["weight"] != "ok")
        .map(|it| &it["subject"]);
    assert!(notable.eq(["delay"]), "{link:#}");
}

/// `mycontroller.py` starts while `watch` runs, and then `watch` starts while it runs.
pub fn controller() {
    let mut network = Network::start("p4runtime", "topology.json");
    network.break_link("s1-eth2", 4);
    let mut watch = network.watch();
    settle(&mut watch);
    let script = root().join("exercises/p4runtime/solution/mycontroller.py");
    let utils = root().join("utils");
    let (script, utils) = (script.display(), utils.display());
    network.prompt(&format!(
        "sh PYTHONPATH={utils} python3 -Bu {script} > said 2>&1 &"
    ));
    network.wait_for("said", "Reading tunnel counters");
    watch.records_until(|record| record.to_string().contains("restart"));
    network.expect_loss(&mut watch, "10.0.2.2", "s1->s2");
    drop(watch);
    network.expect_loss(&mut network.watch(), "10.0.2.2", "s1->s2");

    // It has seen both rounds pass, and can read every table while the taps have their entries.
    let packets = 2 * usize::from(PACKETS) * PORTS.len();
    network.wait_for(
        "said",
        &format!("ingressTunnelCounter 100: {packets} packets"),
    );
    let read = "from p4runtime_lib.bmv2 import Bmv2SwitchConnection as Switch; import os; \
                replies = Switch('s1', '127.0.0.1:50051', 0).ReadTableEntries(); \
                print(sum(len(reply.entities) for reply in replies), flush=True); os._exit(0)";
    let mut python = network.inside("python3");
    python.env("PYTHONPATH", root().join("utils"));
    assert_eq!(succeed(python.args(["-B", "-c", read])).trim(), "3");
}

//! The solutions of p4lang/tutorials, with the entries of their first switch.

use std::path::PathBuf;
use std::process::Command;

use dropsketch::config::Protocol;
use dropsketch::config::registers::{Bank, Mode};
use dropsketch::flow::{Flow, frame};

use crate::rig::{Frames, Rig};
use crate::support::commands::succeed;
use crate::traffic;

pub const FOLDER: &str = "DROPSKETCH_TUTORIALS";

#[derive(Clone, Copy)]
pub struct Exercise {
    pub name: &'static str,
    /// Its runtime file, or the entries for one if it has a controller instead.
    entries: &'static str,
}

const fn exercise(name: &'static str, entries: &'static str) -> Exercise {
    Exercise { name, entries }
}

pub const EXERCISES: [Exercise; 12] = [
    exercise("basic", "pod-topo/s1-runtime.json"),
    exercise("basic_tunnel", "s1-runtime.json"),
    exercise("ecn", "s1-runtime.json"),
    exercise("firewall", "pod-topo/s1-runtime.json"),
    exercise(
        "flowcache",
        r#"[{"table": "MyIngress.flow_cache", "action_name": "MyIngress.cached_action",
             "match": {"hdr.ipv4.protocol": 17, "hdr.ipv4.srcAddr": "10.0.1.1", "hdr.ipv4.dstAddr": "10.0.2.2"},
             "action_params": {"port": 2, "decrement_ttl": 1, "new_dscp": 5, "dst_eth_addr": 2}}]"#,
    ),
    exercise("link_monitor", "pod-topo/s1-runtime.json"),
    exercise("load_balance", "s1-runtime.json"),
    exercise("mri", "s1-runtime.json"),
    exercise("multicast", "solution/s1-runtime.json"),
    exercise(
        "p4runtime",
        r#"[{"table": "MyIngress.ipv4_lpm", "action_name": "MyIngress.myTunnel_ingress",
             "match": {"hdr.ipv4.dstAddr": ["10.0.2.2", 32]}, "action_params": {"dst_id": 100}},
            {"table": "MyIngress.myTunnel_exact", "action_name": "MyIngress.myTunnel_forward",
             "match": {"hdr.myTunnel.dst_id": 100}, "action_params": {"port": 2}},
            {"table": "MyIngress.myTunnel_exact", "action_name": "MyIngress.myTunnel_egress",
             "match": {"hdr.myTunnel.dst_id": 2}, "action_params": {"port": 1, "dstAddr": 1}}]"#,
    ),
    exercise("qos", "s1-runtime.json"),
    exercise("source_routing", "s1-runtime.json"),
];

pub fn root() -> PathBuf {
    std::path::absolute(std::env::var_os(FOLDER).unwrap()).unwrap()
}

pub fn solution(exercise: &str) -> PathBuf {
    let file = match exercise {
        "p4runtime" => "advanced_tunnel.p4".to_owned(),
        name => format!("solution/{name}.p4"),
    };
    root().join("exercises").join(exercise).join(file)
}

/// A frame without its tunnel header or source route.
fn unwrap(frame: &[u8]) -> Vec<u8> {
    let own = match frame[12..14] {
        [0x12, 0x12] => 4,
        [0x12, 0x34] => {
            2 * (1 + frame[14..]
                .chunks(2)
                .take_while(|hop| hop[0] < 0x80)
                .count())
        }
        _ => return frame.to_vec(),
    };
    [&frame[..12], &[8, 0], &frame[14 + own..]].concat()
}

impl Exercise {
    /// Frames for every host of the exercises, and those that only this one knows.
    fn frames(self) -> Frames {
        let mut frames = Vec::new();
        for (sport, dst) in (1000..).zip([[0, 1], [1, 1], [1, 11], [2, 2], [3, 3], [4, 4], [9, 9]])
        {
            for proto in [6, 17, 1] {
                let (src, dst) = ([10, 0, 1, 1].into(), [10, 0, dst[0], dst[1]].into());
                let flow = Flow {
                    src,
                    dst,
                    proto,
                    sport,
                    dport: 80,
                };
                let plain = frame::build(&flow, b"some bytes of payload");
                let behind = |own: &[u8]| [&plain[..12], own, &plain[14..]].concat();
                match self.name {
                    "basic_tunnel" | "p4runtime" => frames.push(behind(&[0x12, 0x12, 8, 0, 0, 2])),
                    "source_routing" => frames.extend([
                        behind(&[0x12, 0x34, 0x80, 2]),
                        behind(&[0x12, 0x34, 0, 3, 0, 2, 0x80, 1]),
                    ]),
                    // What has no route goes to port 0, and queues there behind the switch's fillers.
                    "mri" if (1001..1005).contains(&sport) => {
                        let mut traced = traffic::with_options(plain.clone(), 1);
                        traced[34..38].copy_from_slice(&[31, 4, 0, 0]);
                        frames.push(traced);
                    }
                    _ => {}
                }
                frames.extend([1, 6].map(|words| traffic::with_options(plain.clone(), words)));
                frames.push(plain);
            }
        }
        frames.extend(traffic::flows().into_iter().step_by(5));
        let on_each_port = |frame: &Vec<u8>| [1, 3].map(|port| (port, frame.clone()));
        frames.iter().flat_map(on_each_port).collect()
    }

    pub fn test(self) {
        let config = "sketch: {d: 2, m: 9, k: 1}\nflow_cache: 8\nlinks: [s1:1 - s1:2, s1:3 - s1:4]";
        let program = solution(self.name);
        let mut rig = Rig::start(&program, config, Protocol::P4Runtime, &[0, 1, 2, 3, 4]);
        let name = program.file_stem().unwrap().to_str().unwrap();
        let runtime = match self.entries {
            entries if entries.starts_with('[') => format!(
                r#"{{"target": "bmv2", "p4info": "build/{name}.p4.p4info.txtpb",
                    "bmv2_json": "build/{name}.json", "table_entries": {entries}}}"#
            ),
            file => {
                let path = root().join("exercises").join(self.name).join(file);
                std::fs::read_to_string(path).unwrap()
            }
        };
        for (side, switch) in ["old", "new"].into_iter().zip(&rig.switches) {
            let folder = rig.folder.path().join(side);
            std::fs::write(folder.join("s1.json"), &runtime).unwrap();
            let load = "import sys; from p4runtime_lib.simple_controller import program_switch; \
                        program_switch(sys.argv[1], 0, open('s1.json'), '.', 'log', 's1.json')";
            let mut python = Command::new("python3");
            python
                .current_dir(folder)
                .env("PYTHONPATH", root().join("utils"));
            succeed(python.args(["-B", "-c", load, &switch.config().address.authority()]));
        }
        rig.tap(|_| Mode::Plain);
        // One at a time, so that no queue forms, which `ecn` and `mri` would write into packets.
        let frames = self.frames();
        let passes = frames.chunks(if ["ecn", "mri"].contains(&self.name) {
            1
        } else {
            32
        });
        let left = Vec::from_iter(passes.flat_map(|frames| rig.forward(&frames.to_vec())));
        let [arrived, left] = rig.check(Bank::Zero, &frames, &left, unwrap);
        assert!(arrived > 100 && left >= 6, "{arrived}, {left}");
    }
}

//! Two software taps in the test's process, and a config file that names them.

use std::process::Command;

use dropsketch::config::Config;
use dropsketch::flow::Flow;
use dropsketch::lab::Embedded;
use dropsketch::target::Bank;
use tempfile::TempDir;
use tokio::runtime::Runtime;

/// The segment's name would be a formula in a spreadsheet, and would end a metric's label.
pub const SEGMENT: &str = r#"=core,"x"#;

const CONFIG: &str = r#"
sketch: {d: 3, m: 26, k: 2}
epoch: 200ms
drain: 30ms
timeout: 30s
switches: {s1: {address: "p4runtime://s1"}, s2: {address: "p4runtime://s2"}}
taps:
  A: {switch: s1, port: 1, direction: egress}
  B: {switch: s2, port: 1, direction: ingress}
segments:
  '=core,"x': {upstream: [A], downstream: [B]}
"#;

pub struct Rig {
    pub network: Embedded,
    pub folder: TempDir,
    pub runtime: Runtime,
}

impl Rig {
    pub fn start() -> Self {
        Self::start_with("")
    }

    /// Taps whose own config has this line more than the file does.
    pub fn start_with(line: &str) -> Self {
        let runtime = Runtime::new().unwrap();
        let network = runtime
            .block_on(Embedded::start(
                Config::parse("rig", &format!("{CONFIG}{line}")).unwrap(),
            ))
            .unwrap();
        let mut text = CONFIG.to_owned();
        for (name, switch) in &network.config().switches {
            text = text.replace(&format!("p4runtime://{name}"), &switch.address.to_string());
        }
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("net.yaml"), text).unwrap();
        Self {
            network,
            folder,
            runtime,
        }
    }

    /// `dropsketch` with these words, in the folder of the config.
    pub fn command(&self, words: &str) -> Command {
        let mut command = crate::support::dropsketch();
        command
            .args(words.split(' '))
            .current_dir(self.folder.path());
        command
    }

    /// Writes the config again as `name`, with more keys in the segment.
    pub fn scope(&self, name: &str, keys: &str) {
        let text = std::fs::read_to_string(self.folder.path().join("net.yaml")).unwrap();
        let text = text.replace("[B]}", &format!("[B], {keys}}}"));
        std::fs::write(self.folder.path().join(name), text).unwrap();
    }

    /// Sends 100 packets of the flow to `port`, and loses `lost` of them.
    pub fn send(&self, port: u16, lost: u64) {
        let colour = self.network.pass_flow("A", &flow(port), Bank::Zero, 100);
        self.network.pass_flow("B", &flow(port), colour, 100 - lost);
    }
}

pub fn flow(dport: u16) -> Flow {
    Flow {
        src: [192, 0, 2, 1].into(),
        dst: [198, 51, 100, 7].into(),
        proto: 17,
        sport: 9,
        dport,
    }
}

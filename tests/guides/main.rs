//! The manual's commands give the output that it shows, and its links lead somewhere.
//!
//! A `console` block has commands after a prompt, each with the output that it must give. An `sh`
//! block has commands that must only succeed, and a `yaml` block is the file that its first line
//! names. A comment before a block, such as `<!-- test: first lose; exit 3 -->`, can say more:
//!
//! | Note | Means |
//! |---|---|
//! | `skip: REASON` | The block is not run. |
//! | `from PAGE` | The block only repeats lines of that page. |
//! | `first FUNCTION` | That function of the stage does what the prose asks of the reader. |
//! | `background` | The last command runs until it is stopped, so the test goes on once it has printed. |
//! | `exit N` | The last command ends with this code. |
//! | `numbers vary` | Any number but zero stands for any other. |

mod links;
mod output;
mod page;
mod script;
#[cfg(unix)]
mod shell;
#[path = "../support/mod.rs"]
mod support;

use support::{Need, test};

/// Some blocks that run in one shell.
struct Session {
    page: &'static str,
    /// The heading that they are under. Without one, they are all that no other session has.
    section: Option<&'static str>,
    /// The script in `stages` that makes the machines and files which the reader would have.
    stage: &'static str,
    needs: &'static [Need],
}

const P4C: Need = Need::P4Tool("p4c-bm2-ss");
const BMV2: Need = Need::P4Tool("simple_switch_grpc");
const HOSTS: &[Need] = &[Need::Ebpf, Need::Tool("ping"), Need::Tool("setpriv")];

const SESSIONS: [Session; 8] = [
    Session {
        page: "README.md",
        section: None,
        stage: "checkout",
        needs: &[Need::Tool("bash")],
    },
    Session {
        page: "README.md",
        section: Some("Linux hosts"),
        stage: "checkout",
        needs: &[Need::Ebpf],
    },
    Session {
        page: "docs/guides/two-captures.md",
        section: None,
        stage: "checkout",
        needs: &[Need::Tool("bash")],
    },
    Session {
        page: "docs/guides/two-captures.md",
        section: Some("Capture at both ends"),
        stage: "captures",
        needs: &[Need::Namespaces, Need::Tool("tcpdump")],
    },
    Session {
        page: "docs/guides/linux-hosts.md",
        section: None,
        stage: "hosts",
        needs: HOSTS,
    },
    Session {
        page: "docs/guides/watch.md",
        section: None,
        stage: "watch",
        needs: HOSTS,
    },
    Session {
        page: "docs/guides/bmv2.md",
        section: None,
        stage: "bmv2",
        needs: &[P4C, BMV2, Need::Namespaces, Need::Tool("tcpreplay")],
    },
    Session {
        page: "docs/guides/p4-tutorials.md",
        section: None,
        stage: "tutorials",
        needs: &[
            P4C,
            BMV2,
            Need::Namespaces,
            Need::Tool("make"),
            Need::Tool("ping"),
            Need::Folder("DROPSKETCH_TUTORIALS"),
            Need::Python("mininet, p4.tmp"),
        ],
    },
];

impl Session {
    fn name(&self) -> String {
        let page = self.page.trim_start_matches("docs/guides/");
        let section = self.section.map(|name| format!("::{}", page::anchor(name)));
        page.replace(".md", "") + &section.unwrap_or_default()
    }

    fn has(&self, block: &page::Block) -> bool {
        let takes = |it: &Self| it.page == self.page && it.section == Some(&block.section);
        takes(self) || (self.section.is_none() && !SESSIONS.iter().any(takes))
    }

    #[cfg(unix)]
    fn run(&self) {
        let page = page::Page::read(self.page.as_ref());
        let blocks = page.blocks.iter().filter(|block| self.has(block));
        let steps: Vec<_> = blocks.flat_map(script::steps).collect();
        assert!(!steps.is_empty(), "{} has no commands", self.name());
        let is_root = |need: &Need| matches!(need, Need::Namespaces | Need::Ebpf);
        let mut shell = shell::Shell::start(self.stage, self.needs.iter().any(is_root));
        steps.iter().for_each(|step| shell.run(step));
    }
}

fn every_guide_is_run() {
    for path in page::under("docs/guides") {
        let is_run = |session: &Session| path.as_os_str() == session.page;
        assert!(SESSIONS.iter().any(is_run), "{}", path.display());
    }
}

fn main() {
    let mut tests = vec![
        test("links_and_anchors_exist", &[], links::all_exist),
        test("excerpts_match_their_source", &[], script::check_excerpts),
        test("a_wrong_output_is_noticed", &[], output::notices_changes),
    ];
    #[cfg(unix)]
    {
        tests.push(test("every_guide_is_run", &[], every_guide_is_run));
        let trial = |it: &'static Session| test(it.name(), it.needs, || it.run());
        tests.extend(SESSIONS.iter().map(trial));
    }
    support::run(tests)
}

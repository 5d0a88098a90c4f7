//! The guide's way to a first report: the certificates, and the command line of the systemd unit.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::fleet::{Fleet, SETTINGS, start_in};
use crate::namespaces::name;
use crate::support::commands::{fail, succeed};
use crate::support::dropsketch;

const TLS: &str = ", tls: {ca: pki/ca.pem, cert: pki/collector.pem, key: pki/collector.key}";

/// The unit's command with the unit's capabilities, for a host whose files are in `folder`.
fn as_the_unit_runs_it(folder: &str) -> Command {
    let unit = succeed(dropsketch().args(["tap", "--systemd-unit"])).replace("\\\n", "");
    let value = |key| {
        unit.lines()
            .find_map(|line| line.strip_prefix(key))
            .unwrap()
    };
    let capabilities = value("CapabilityBoundingSet=").to_lowercase();
    let line = value("ExecStart=/usr/local/bin/dropsketch")
        .replace("${LISTEN}", value("Environment=LISTEN="))
        .replace("${CREDENTIALS_DIRECTORY}", folder)
        .replace("/etc/dropsketch", folder)
        .replace("$OPTIONS", "");
    let mut command = Command::new("setpriv");
    let kept = capabilities.replace("cap_", ",+").replace(' ', "");
    command.arg(format!("--bounding-set=-all{kept}"));
    command.arg(env!("CARGO_BIN_EXE_dropsketch"));
    command.args(line.split_whitespace());
    command
}

pub fn certificates_and_the_unit_lead_to_a_report() {
    let fleet = Fleet::new(3, |network| {
        SETTINGS.to_owned() + &network.hosts_section(TLS)
    });
    let (pki, whole) = (
        fleet.folder.path().join("pki"),
        std::fs::read_to_string(fleet.config()).unwrap(),
    );
    // The third host joins later, and must be trusted as the others are.
    std::fs::write(fleet.config(), whole.split("  c:").next().unwrap()).unwrap();
    succeed(&mut fleet.command("certificates"));
    let first = std::fs::read(pki.join("hosts/a/tap.key")).unwrap();
    std::fs::write(fleet.config(), &whole).unwrap();
    std::fs::rename(pki.join("ca.key"), pki.join("away")).unwrap();
    assert!(fail(&mut fleet.command("certificates")).contains("the authority of the others"));
    std::fs::rename(pki.join("away"), pki.join("ca.key")).unwrap();
    succeed(&mut fleet.command("certificates"));
    assert_eq!(std::fs::read(pki.join("hosts/a/tap.key")).unwrap(), first);
    for key in ["ca.key", "collector.key", "hosts/c/tap.key"] {
        assert_eq!(
            pki.join(key).metadata().unwrap().permissions().mode() & 0o077,
            0
        );
    }

    let mut taps = Vec::new();
    for (number, host) in fleet.network.hosts.iter().enumerate() {
        let folder = pki.join("hosts").join(name(number));
        std::fs::copy(fleet.config(), folder.join("dropsketch.yaml")).unwrap();
        let mut tap = start_in(host, &mut as_the_unit_runs_it(folder.to_str().unwrap()));
        // A warning would come between these.
        tap.wait_for_note(":out");
        assert!(tap.wait_for_note("").contains("counting in the kernel"));
        taps.push(tap);
    }
    drop(fleet.watch(6));

    let as_a_host = whole.replace("pki/collector", "pki/hosts/b/tap");
    std::fs::write(fleet.config(), as_a_host).unwrap();
    let refused = || Ok(fail(&mut fleet.command("deploy --tables-only")));
    let message = fleet.network.hosts[0].within(refused).unwrap();
    assert!(message.contains("TLS"), "{message}");
}

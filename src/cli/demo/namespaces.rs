//! Network namespaces, the cables between them, and a router that counts what it drops.
//!
//! The demo, the tests and the benchmarks all build their networks with this file. The namespaces
//! have no names, so they go when this process does, however it ends.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::net::IpAddr;
use std::os::fd::AsRawFd;
use std::process::{Command, Stdio};

use dropsketch::flow::Flow;
use serde_json::Value;

/// An nftables family, and the hook in it at which [`Namespace::filter`] sees packets.
pub type Hook = (&'static str, &'static str);

/// The packets that a namespace routes.
pub const FORWARD: Hook = ("inet", "forward");

/// A network stack of its own, which lasts while this or a program in it does.
pub struct Namespace(File);

fn check(result: libc::c_int) -> io::Result<()> {
    match result {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Runs `work` on a thread of its own, whose namespace it may change.
fn apart<T: Send>(work: impl FnOnce() -> io::Result<T> + Send) -> io::Result<T> {
    let ended = std::thread::scope(|scope| scope.spawn(work).join());
    ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

impl Namespace {
    /// One that has only loopback.
    pub fn new() -> io::Result<Self> {
        let namespace = apart(|| {
            // SAFETY: the call takes only an integer.
            check(unsafe { libc::unshare(libc::CLONE_NEWNET) })?;
            // New addresses can then be used at once.
            std::fs::write("/proc/sys/net/ipv6/conf/default/accept_dad", "0")?;
            for scope in ["all", "default"] {
                std::fs::write(format!("/proc/sys/net/ipv4/conf/{scope}/rp_filter"), "0")?;
            }
            File::open("/proc/thread-self/ns/net").map(Self)
        })?;
        namespace.run("ip link set lo up", "")?;
        Ok(namespace)
    }

    /// One that forwards IPv4 and IPv6.
    pub fn router() -> io::Result<Self> {
        let router = Self::new()?;
        let forwarding = "tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding";
        router.run(forwarding, "1")?;
        Ok(router)
    }

    /// The file by which other programs can enter it.
    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.0.as_raw_fd())
    }

    /// Moves this thread into it, with the threads and programs that it starts from now on.
    pub fn enter(&self) -> io::Result<()> {
        // SAFETY: the call takes only integers.
        check(unsafe { libc::setns(self.0.as_raw_fd(), libc::CLONE_NEWNET) })
    }

    /// Does `work` in it. The sockets that this makes stay there.
    pub fn within<T: Send>(&self, work: impl FnOnce() -> io::Result<T> + Send) -> io::Result<T> {
        apart(|| self.enter().and_then(|()| work()))
    }

    /// The output of the command in `line`, which gets `input` and must succeed.
    pub fn run(&self, line: &str, input: &str) -> io::Result<String> {
        let words: Vec<_> = line.split(' ').collect();
        let mut command = Command::new(words[0]);
        command.args(&words[1..]).stdin(Stdio::piped());
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        let failed = |cause: &str| io::Error::other(format!("`{line}` failed: {}", cause.trim()));
        let started = self.within(|| command.spawn());
        let mut child = started.map_err(|error| failed(&error.to_string()))?;
        // If it stops reading, its own message says why.
        let _ = child
            .stdin
            .take()
            .map(|mut to| to.write_all(input.as_bytes()));
        let output = child.wait_with_output()?;
        match output.status.success() {
            true => Ok(String::from_utf8_lossy(&output.stdout).into_owned()),
            false => Err(failed(&String::from_utf8_lossy(&output.stderr))),
        }
    }

    /// Joins a new interface `ours` to `theirs` in `other`, which may be this namespace again.
    ///
    /// Both ends get `settings`, which are words for `ip link set`, and then come up.
    pub fn cable(&self, ours: &str, other: &Self, theirs: &str, settings: &str) -> io::Result<()> {
        let far = other.path();
        let pair = format!("ip link add name {ours} type veth peer name {theirs} netns {far}");
        self.run(&pair, "")?;
        for (place, end) in [(self, ours), (other, theirs)] {
            let lines = format!("link set dev {end} {settings}\nlink set dev {end} up\n");
            place.run("ip -batch -", &lines)?;
        }
        Ok(())
    }

    /// Applies these nftables `rules` to the packets at `hook`, in place of any earlier ones.
    ///
    /// A rule that ends in `jump lose` drops a packet, and counts it for [`Self::dropped`].
    pub fn filter(&self, (family, hook): Hook, rules: &str) -> io::Result<()> {
        let table = format!("{family} lossy");
        let mut script = format!(
            "add table {table}\n\
             add chain {table} pick {{ type filter hook {hook} priority 0; }}\n\
             add chain {table} lose\nflush chain {table} pick\nflush chain {table} lose\n"
        );
        for ip in ["ip", "ip6"] {
            let flow = format!("{ip} saddr . {ip} daddr . meta l4proto . th sport . th dport");
            script += &format!(
                "add set {table} {ip}_flows {{ typeof {flow}; flags dynamic; }}\n\
                 add rule {table} lose update @{ip}_flows {{ {flow} counter }}\n"
            );
        }
        script += &format!("add rule {table} lose drop\n");
        for rule in rules.lines().filter(|rule| !rule.trim().is_empty()) {
            script += &format!("add rule {table} pick {rule}\n");
        }
        self.run("nft -f -", &script).map(drop)
    }

    /// How many packets of each flow all the rules of [`Self::filter`] have dropped.
    pub fn dropped(&self) -> io::Result<BTreeMap<Flow, i64>> {
        let listing = self.run("nft --json --numeric list ruleset", "")?;
        let listing: Value = serde_json::from_str(&listing)?;
        let entry = |element: &Value| {
            let (key, counter) = (
                &element["elem"]["val"]["concat"],
                &element["elem"]["counter"],
            );
            let address = |at: usize| key[at].as_str()?.parse().ok();
            let flow = Flow {
                src: address(0)?,
                dst: address(1)?,
                proto: key[2].as_u64()? as u8,
                sport: key[3].as_u64()? as u16,
                dport: key[4].as_u64()? as u16,
            };
            Some((flow, counter["packets"].as_i64()?))
        };
        let objects = listing["nftables"].as_array().into_iter().flatten();
        let sets = objects.filter(|object| object["set"]["table"] == "lossy");
        let elements = sets.filter_map(|object| object["set"]["elem"].as_array());
        let counts: Option<_> = elements.flatten().map(entry).collect();
        counts.ok_or_else(|| io::Error::other("nft lists its counters in an unknown form"))
    }
}

/// Hosts whose `eth0` has the offloads that Linux gives it, and their router.
///
/// The router's interfaces are `to1` for the first host, `to2` for the second, and so on.
pub struct Network {
    pub hosts: Vec<Namespace>,
    pub router: Namespace,
}

/// The IPv4 and the IPv6 address of a host.
pub fn addresses(host: usize) -> [IpAddr; 2] {
    let n = host as u8 + 1;
    let ipv6 = [0xfd00, n.into(), 0, 0, 0, 0, 0, 2_u16];
    [[10, n, 0, 2].into(), ipv6.into()]
}

/// The name of a host in [`Network::hosts_section`]: `a`, `b` and so on.
pub fn name(host: usize) -> String {
    char::from(b'a' + host as u8).into()
}

impl Network {
    /// A network of up to nine hosts.
    pub fn new(hosts: usize) -> io::Result<Self> {
        let router = Namespace::router()?;
        let host = |n| {
            let (host, link) = (Namespace::new()?, format!("to{n}"));
            router.cable(&link, &host, "eth0", "")?;
            let addresses = |link: &str, end: u8| {
                format!(
                    "address add 10.{n}.0.{end}/24 dev {link}\n\
                     address add fd00:{n}::{end}/64 dev {link}\n"
                )
            };
            router.run("ip -batch -", &addresses(&link, 1))?;
            let routes =
                format!("route add default via 10.{n}.0.1\nroute add ::/0 via fd00:{n}::1\n");
            host.run("ip -batch -", &(addresses("eth0", 2) + &routes))?;
            Ok(host)
        };
        let hosts = (1..=hosts).map(host).collect::<io::Result<_>>()?;
        Ok(Self { hosts, router })
    }

    /// The `hosts` of a config, each with the keys in `more`.
    pub fn hosts_section(&self, more: &str) -> String {
        let line = |host| {
            let (name, [ipv4, ipv6]) = (name(host), addresses(host));
            format!(
                "  {name}: {{address: 'p4runtime://{ipv4}:9559', interface: eth0, owns: [{ipv4}, '{ipv6}']{more}}}\n"
            )
        };
        format!(
            "hosts:\n{}",
            String::from_iter((0..self.hosts.len()).map(line))
        )
    }

    /// Has the router drop, and count by flow, the packets that fit any of these nftables matches.
    ///
    /// A virtual cable carries many segments as one packet. So the router first sends everything
    /// round a loop that cuts it up, as the card of a real sender would.
    pub fn start_dropping(&self, matches: &[&str]) -> io::Result<()> {
        let router = &self.router;
        router.cable("cut", router, "back", "address 02:00:00:00:00:01 arp off")?;
        router.run("ip link set cut gso_max_segs 1", "")?;
        let detour = "route add default dev cut table 9\nrule add pref 3 lookup 9\n\
                      rule add pref 2 iif back lookup main\nrule add pref 1 iif lo lookup main\n";
        for version in [4, 6] {
            router.run(&format!("ip -{version} -batch -"), detour)?;
        }
        let rule = |words| format!("iifname back {words} jump lose\n");
        router.filter(FORWARD, &String::from_iter(matches.iter().map(rule)))
    }

    /// Ends the dropping, and gives the router's count for each flow.
    pub fn stop_dropping(&self) -> io::Result<BTreeMap<Flow, i64>> {
        self.router.filter(FORWARD, "")?;
        self.router.dropped()
    }
}

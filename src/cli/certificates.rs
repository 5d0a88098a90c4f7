//! `dropsketch certificates`.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use dropsketch::atomic;
use dropsketch::config::Config;
use miette::{IntoDiagnostic, bail, miette};
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};

use super::console;
use super::outcome::Outcome;

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// Make the certificates for mutual TLS between the collector and the hosts of a config
///
/// It keeps the files that are there, so run it again after adding a host. A host's certificate can
/// only serve, so a host that is broken into cannot read or change the other taps.
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  dropsketch certificates -c dropsketch.yaml

It writes pki/ca.pem and pki/ca.key, pki/collector.pem and pki/collector.key,
and for each host a folder pki/hosts/NAME to copy there.")]
pub struct Args {
    /// The config
    #[arg(short, long, value_name = "CFG")]
    config: PathBuf,
    /// Where to put them [default: pki, beside the config]
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// How many days new certificates are valid for
    #[arg(long, default_value_t = 1825, value_parser = clap::value_parser!(u32).range(1..=36_500))]
    days: u32,
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    let config = Config::load_for_tap(&args.config)?;
    let folder = (args.output).unwrap_or_else(|| args.config.with_file_name("pki"));
    let on_hosts = config.taps.values().filter(|tap| tap.interface.is_some());
    let hosts: BTreeSet<_> = on_hosts.map(|tap| &tap.switch).collect();
    if hosts.is_empty() {
        bail!(help = "list them under `hosts:`", "the config has no hosts");
    }
    let mut client = params("dropsketch collector", Vec::new(), args.days)?;
    client.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
    let mut wanted = vec![(folder.join("collector.pem"), client)];
    for &name in &hosts {
        if Path::new(name).file_name() != Some(name.as_ref()) {
            bail!(help = "rename the host", "{name:?} cannot name a folder");
        }
        let host = &config.switches[name];
        let verified = host.tls.as_ref().and_then(|tls| tls.server_name.as_ref());
        let verified = verified.unwrap_or(&host.address.host).clone();
        let mut server = params(name, vec![verified], args.days)?;
        server.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        wanted.push((folder.join("hosts").join(name).join("tap.pem"), server));
    }

    let (kept, new): (Vec<_>, Vec<_>) = wanted.into_iter().partition(|(path, _)| path.exists());
    if !new.is_empty() {
        let issuer = authority(&folder, kept.is_empty(), args.days)?;
        let ca = read(&folder.join("ca.pem"))?;
        for (path, params) in &new {
            let key = new_key(&path.with_extension("key"))?;
            atomic::write(&path.with_file_name("ca.pem"), ca.as_bytes())?;
            let certificate = params.signed_by(&key, &issuer).into_diagnostic()?;
            atomic::write(path, certificate.pem().as_bytes())?;
        }
    }
    let (made, kept, shown) = (new.len(), kept.len(), folder.display());
    console::note(format_args!(
        "Certificates in {shown}: {made} made, {kept} kept. Copy the files in {shown}/hosts/NAME to /etc/dropsketch on each host."
    ));
    if let Some(name) = hosts
        .iter()
        .find(|&&name| config.switches[name].tls.is_none())
    {
        let beside = folder.strip_prefix(args.config.with_file_name(""));
        let from = beside.map_or_else(|_| std::path::absolute(&folder), |path| Ok(path.into()));
        let [ca, cert, key] = {
            let from = from.into_diagnostic()?;
            ["ca.pem", "collector.pem", "collector.key"].map(|file| from.join(file))
        };
        console::warn(format_args!(
            "the config reaches {name:?} without TLS; give each host `tls: {{ca: {ca:?}, cert: {cert:?}, key: {key:?}}}`"
        ));
    }
    Ok(Outcome::Complete)
}

/// A certificate of `subject` for these host names and addresses.
fn params(subject: &str, names: Vec<String>, days: u32) -> miette::Result<CertificateParams> {
    let mut params = CertificateParams::new(names)
        .map_err(|error| miette!("{subject:?} has a name that no certificate can hold: {error}"))?;
    let now =
        rcgen::date_time_ymd(1970, 1, 1) + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    // The clock of a host may be behind.
    (params.not_before, params.not_after) = (now - DAY, now + days * DAY);
    params.distinguished_name.push(DnType::CommonName, subject);
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.use_authority_key_identifier_extension = true;
    Ok(params)
}

/// The authority in `folder`. It is made if there is none and nothing has been signed yet.
fn authority(folder: &Path, is_first: bool, days: u32) -> miette::Result<Issuer<'static, KeyPair>> {
    let (certificate, key) = (folder.join("ca.pem"), folder.join("ca.key"));
    let mut params = params("dropsketch authority", Vec::new(), days)?;
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    if is_first && !certificate.exists() && !key.exists() {
        let own = params.self_signed(&new_key(&key)?).into_diagnostic()?;
        atomic::write(&certificate, own.pem().as_bytes())?;
    }
    let pair = KeyPair::from_pem(&read(&key)?);
    let pair = pair.map_err(|error| miette!("{} holds no key: {error}", key.display()))?;
    Ok(Issuer::new(params, pair))
}

fn read(path: &Path) -> miette::Result<String> {
    std::fs::read_to_string(path).map_err(|error| {
        miette!(
            help = "new certificates need the authority of the others; put it back, or start anew with -o and an empty folder",
            "cannot read {}: {error}",
            path.display()
        )
    })
}

/// Writes a new key to `path`, where only its owner can read it.
fn new_key(path: &Path) -> miette::Result<KeyPair> {
    let key = KeyPair::generate().into_diagnostic()?;
    let write = || {
        let folder = path.parent().unwrap_or(Path::new("."));
        std::fs::create_dir_all(folder)?;
        let mut private = tempfile::NamedTempFile::new_in(folder)?;
        private.write_all(key.serialize_pem().as_bytes())?;
        private.as_file().sync_all()?;
        private.persist(path).map_err(|failed| failed.error)
    };
    write().map_err(|cause| atomic::WriteError {
        path: path.to_owned(),
        cause,
    })?;
    Ok(key)
}

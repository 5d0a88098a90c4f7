//! TLS and mutual TLS between the client and the tap.

use std::path::PathBuf;

use dropsketch::config::{SwitchConfig, Tls};
use dropsketch::switch::{Switch, SwitchError, p4runtime};
use dropsketch::tap::{Server, ServerOptions};
use dropsketch::target::Mode;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

use crate::{PATIENT, assert_fails, entry, new_counter, serve};

struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    folder: TempDir,
}

impl Authority {
    fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        Self {
            issuer: CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap(),
            folder: TempDir::new().unwrap(),
        }
    }

    fn save(&self, name: &str, pem: String) -> PathBuf {
        let path = self.folder.path().join(name);
        std::fs::write(&path, pem).unwrap();
        path
    }

    fn ca(&self) -> PathBuf {
        self.save("ca.pem", self.issuer.pem())
    }

    fn identity(&self, name: &str) -> Option<(PathBuf, PathBuf)> {
        let key = KeyPair::generate().unwrap();
        let params = CertificateParams::new([name.to_owned()]).unwrap();
        let certificate = params.signed_by(&key, &self.issuer).unwrap();
        Some((
            self.save(&format!("{name}.pem"), certificate.pem()),
            self.save(&format!("{name}.key"), key.serialize_pem()),
        ))
    }

    fn trusted(&self) -> Tls {
        let mut tls = Tls::default();
        tls.ca = self.ca();
        tls
    }

    fn options(&self, name: &str) -> ServerOptions {
        let mut options = ServerOptions::default();
        options.identity = self.identity(name);
        options
    }
}

async fn write(server: &Server, tls: Option<Tls>) -> Result<(), SwitchError> {
    let mut switch = SwitchConfig::new(server.address());
    switch.tls = tls;
    p4runtime::connect(&switch, PATIENT)
        .await?
        .write(&[entry(Mode::Plain)])
        .await
}

#[tokio::test]
async fn the_client_checks_the_authority_and_the_name() {
    let (ours, other) = (Authority::new("ours"), Authority::new("other"));
    let server = serve(&new_counter(), &ours.options("127.0.0.1")).await;
    assert_fails(write(&server, Some(other.trusted())).await, "UnknownIssuer");
    assert_fails(write(&server, None).await, "TLS");
    write(&server, Some(ours.trusted())).await.unwrap();

    let server = serve(&new_counter(), &ours.options("tap.example")).await;
    let mut tls = ours.trusted();
    assert_fails(
        write(&server, Some(tls.clone())).await,
        "not valid for name",
    );
    tls.server_name = Some("tap.example".into());
    write(&server, Some(tls)).await.unwrap();

    let plain = serve(&new_counter(), &ServerOptions::default()).await;
    assert_fails(write(&plain, Some(ours.trusted())).await, "TLS");
}

#[tokio::test]
async fn mutual_tls_admits_only_the_authoritys_clients() {
    let (ours, other) = (Authority::new("ours"), Authority::new("other"));
    let (counter, mut options) = (new_counter(), ours.options("127.0.0.1"));
    options.client_ca = Some(ours.ca());
    let server = serve(&counter, &options).await;
    let mut tls = ours.trusted();
    for identity in [None, other.identity("watch")] {
        tls.identity = identity;
        assert_fails(write(&server, Some(tls.clone())).await, "cannot reach it");
    }
    assert_eq!(counter.read_table("ds_ingress_taps").await.unwrap(), []);
    tls.identity = ours.identity("watch");
    write(&server, Some(tls)).await.unwrap();
}

#[tokio::test]
async fn unusable_files_are_named() {
    let ours = Authority::new("ours");
    let (certificate, key) = ours.identity("a").unwrap();
    let other_key = ours.identity("b").unwrap().1;
    for (identity, client_ca, words) in [
        (
            Some((key.clone(), certificate.clone())),
            None,
            "a.key holds no certificate",
        ),
        (
            Some((certificate.clone(), "gone.key".into())),
            None,
            "cannot read gone.key",
        ),
        (
            Some((certificate, other_key)),
            None,
            "TLS settings cannot be used",
        ),
        (None, Some(ours.ca()), "only with TLS"),
    ] {
        let mut options = ServerOptions::default();
        (options.identity, options.client_ca) = (identity, client_ca);
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        assert_fails(new_counter().serve(listener, &options), words);
    }
}

#[tokio::test]
async fn a_crowd_of_connections_does_not_cut_the_primary() {
    /// More than a tap keeps of either kind.
    const CROWD: usize = 140;
    let ours = Authority::new("ours");
    let plain = (ServerOptions::default(), None);
    for (options, tls) in [plain, (ours.options("127.0.0.1"), Some(ours.trusted()))] {
        let server = serve(&new_counter(), &options).await;
        let mut switch = SwitchConfig::new(server.address());
        switch.tls = tls;
        let primary = p4runtime::connect(&switch, PATIENT).await.unwrap();
        primary.write(&[entry(Mode::Plain)]).await.unwrap();

        let (mut silent, mut idle) = (Vec::new(), Vec::new());
        for _ in 0..CROWD {
            let socket = TcpStream::connect(server.address().authority()).await;
            silent.push(socket.unwrap());
            // So many handshakes would be slow, and show no more.
            if switch.tls.is_none() {
                idle.push(p4runtime::connect(&switch, PATIENT).await.unwrap());
            }
        }
        let mut rest = Vec::new();
        let closed = tokio::time::timeout(PATIENT, silent[0].read_to_end(&mut rest));
        closed.await.unwrap().unwrap();
        // A client that has lost its stream fails its next write.
        primary.write(&[entry(Mode::Follow)]).await.unwrap();
    }
}

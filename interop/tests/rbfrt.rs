//! The test driver, as the rbfrt crate sees it.
//!
//! rbfrt has its own copy of the whole protocol, so this checks our field numbers too.

#[allow(dead_code)]
#[path = "../../src/switch/bfrt/tests/chip.rs"]
mod chip;
#[path = "../../src/switch/bfrt/tests/driver.rs"]
mod driver;
#[path = "../../src/switch/bfrt/tests/requests.rs"]
mod requests;

#[allow(dead_code, clippy::all)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/wire.rs"));
}

use chip::{Program, number};
use driver::Driver;
use generated::{bfrt_proto as wire, google::rpc as rich};
use rbfrt::table::{MatchValue, Request, TableOperation};
use rbfrt::{SwitchConnection, SwitchConnectionBuilder, register};

const BFRT_JSON: &[u8] = include_bytes!("../../src/switch/bfrt/tests/bfrt.json");

fn client(driver: &Driver, id: u32) -> SwitchConnectionBuilder {
    SwitchConnection::builder("127.0.0.1", driver.address.port())
        .client_id(id)
        .p4_name("switch")
}

async fn connected() -> (Driver, SwitchConnection) {
    let driver = Driver::start(vec![Program::new("switch", BFRT_JSON)]).await;
    let switch = client(&driver, 1).connect().await.unwrap();
    (driver, switch)
}

#[tokio::test]
async fn only_one_client_binds() {
    let (driver, _switch) = connected().await;
    let refusal = client(&driver, 2).connect().await.err().unwrap();
    assert!(refusal.to_string().contains("already owns"), "{refusal}");
    assert_eq!(driver.state().bound, Some(1));
}

#[tokio::test]
async fn a_register_has_a_value_for_each_pipe_and_is_stale_until_synced() {
    let (driver, switch) = connected().await;
    let name = driver.state().programs[0]
        .named("ds_ingress_totals")
        .name
        .clone();
    let read = async || {
        let found = switch
            .get_register_entry(register::Request::new(&name).index(5))
            .await
            .unwrap();
        let pipes = found.get(5).unwrap().get_data().values().flatten();
        pipes.map(|bytes| number(bytes)).collect::<Vec<_>>()
    };
    *driver.state().programs[0].cell("ds_ingress_totals", 5) = [0, 0, 70_000, 1];
    assert_eq!(read().await, [0; 4]);
    switch
        .execute_operation(Request::new(&name).operation(TableOperation::SyncRegister))
        .await
        .unwrap();
    assert_eq!(read().await, [0, 0, 70_000, 1]);
}

#[tokio::test]
async fn entries_are_inserted_modified_read_and_deleted() {
    let (driver, switch) = connected().await;
    let (name, key, action) = {
        let mut state = driver.state();
        let table = state.programs[0].named("ds_forward");
        let send = table
            .actions
            .iter()
            .find(|action| action.name.ends_with("ds_send"))
            .unwrap();
        (
            table.name.clone(),
            table.key[0].name.clone(),
            send.name.clone(),
        )
    };
    let keyed = |from: u32| Request::new(&name).match_key(&key, MatchValue::exact(from));
    let forward = |from, to: u32| keyed(from).action(&action).action_data("port", to);

    switch
        .write_table_entries(vec![forward(4, 8), forward(260, 8)])
        .await
        .unwrap();
    assert!(switch.write_table_entry(forward(4, 9)).await.is_err());
    assert!(switch.update_table_entry(forward(5, 9)).await.is_err());
    switch.update_table_entry(forward(260, 392)).await.unwrap();
    switch.delete_table_entry(keyed(4)).await.unwrap();

    let found = switch.get_table_entries(Request::new(&name)).await.unwrap();
    let ports: Vec<_> = (found.iter().filter(|entry| !entry.default_entry))
        .map(|entry| {
            (
                number(entry.get_key(&key).unwrap().get_exact_value()),
                entry.get_action_data("port").unwrap().as_u32(),
            )
        })
        .collect();
    assert_eq!(ports, [(260, 392)]);
}

#[tokio::test]
async fn a_wildcard_read_ends_with_the_default_entry() {
    let (driver, switch) = connected().await;
    let name = driver.state().programs[0]
        .named("ds_ingress_taps")
        .name
        .clone();
    let found = switch.get_table_entries(Request::new(&name)).await.unwrap();
    assert_eq!(found.len(), 1);
    assert!(found[0].default_entry && found[0].action.contains("ds_built_for_"));
}

#[tokio::test]
async fn a_program_is_loaded() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str, bytes: &[u8]| {
        let path = folder.path().join(name);
        std::fs::write(&path, bytes).unwrap();
        path.to_str().unwrap().to_owned()
    };
    let conf = serde_json::json!({"p4_devices": [{"device-id": 0, "p4_programs": [{
        "program-name": "switch",
        "bfrt-config": file("bfrt.json", BFRT_JSON),
        "p4_pipelines": [{
            "p4_pipeline_name": "pipe",
            "context": file("context.json", b"{}"),
            "config": file("tofino.bin", b"binary"),
            "pipe_scope": [0, 1, 2, 3],
        }],
    }]}]});
    let driver = Driver::start(Vec::new()).await;
    let conf = file("switch.conf", conf.to_string().as_bytes());
    client(&driver, 1).config(&conf).connect().await.unwrap();

    let profile = wire::forwarding_pipeline_config::Profile {
        profile_name: "pipe".into(),
        context: b"{}".into(),
        binary: b"binary".into(),
        pipe_scope: vec![0, 1, 2, 3],
    };
    let state = driver.state();
    assert_eq!(state.profiles, [profile]);
    assert_eq!(state.programs[0].json, BFRT_JSON);
}

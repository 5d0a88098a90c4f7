//! Reads and writes, and the ways in which they fail.

use super::wire::entity::Entity;
use super::*;

/// The program, with room for `size` taps on ports of 16 bits and for as many totals.
fn roomy(size: usize) -> Program {
    let mut json: serde_json::Value = serde_json::from_str(BFRT_JSON).unwrap();
    for table in json["tables"].as_array_mut().unwrap() {
        let name = table["name"].as_str().unwrap().to_owned();
        if name.ends_with(TAPS) {
            table["key"][0]["type"]["width"] = 16.into();
        }
        if name.ends_with(TAPS) || name.ends_with(TOTALS) {
            table["size"] = size.into();
        }
    }
    Program::new("switch", json.to_string().as_bytes())
}

fn nth_entry(reply: &mut wire::ReadResponse, index: usize) -> &mut wire::TableEntry {
    match &mut reply.entities[index].entity {
        Some(Entity::TableEntry(entry)) => entry,
        other => panic!("{other:?}"),
    }
}

fn pipes(reply: &mut wire::ReadResponse, index: usize) -> &mut Vec<wire::DataField> {
    &mut nth_entry(reply, index).data.as_mut().unwrap().fields
}

#[tokio::test]
async fn reads_are_fresh_and_add_the_pipes() {
    let (driver, client) = connected(vec![program("switch")]).await;
    for pipe in 0..chip::PIPES {
        let mut values = [0; chip::PIPES];
        values[pipe] = 7 + pipe as u32;
        *driver.state().programs[0].cell(TOTALS, 1) = values;
        assert_eq!(
            client.read_registers(&totals(0, 2)).await.unwrap(),
            [[0, 7 + pipe as u64]]
        );
    }
    *driver.state().programs[0].cell(TOTALS, 1) = [u32::MAX; chip::PIPES];
    assert_eq!(
        client.read_registers(&totals(1, 1)).await.unwrap(),
        [[4 * u64::from(u32::MAX)]]
    );
}

#[tokio::test]
async fn a_read_of_several_batches_keeps_its_order() {
    let (driver, client) = connected(vec![roomy(5_100)]).await;
    for index in 0..5_100 {
        driver.state().programs[0].cell(TOTALS, index)[index % 4] = index as u32;
    }
    let spans = [totals(90, 5_010), totals(0, 0), totals(3, 2)].concat();
    assert_eq!(
        client.read_registers(&spans).await.unwrap(),
        [(90..5_100).collect(), vec![], vec![3, 4]]
    );
}

#[tokio::test]
async fn entries_are_written_replaced_read_and_deleted() {
    let (_driver, client) = connected(vec![program("switch")]).await;
    client.write(&[tap(0, 1), tap(260, 1)]).await.unwrap();
    client
        .write(&[tap(4, 2), tap(260, u32::MAX)])
        .await
        .unwrap();
    client.modify(&[tap(0, 3)]).await.unwrap();
    assert_eq!(
        client.read_table(TAPS).await.unwrap(),
        [tap(0, 3), tap(4, 2), tap(260, u32::MAX)]
    );

    client
        .delete(&[tap(0, 0), tap(260, 0), tap(9, 0)])
        .await
        .unwrap();
    assert_says(
        client.modify(&[tap(0, 4)]).await,
        "ds_ingress_taps[0]: Table Entry not found",
    );
    assert_eq!(client.read_table(TAPS).await.unwrap(), [tap(4, 2)]);
}

#[tokio::test]
async fn what_the_program_cannot_take_is_never_sent() {
    let (_driver, client) = connected(vec![program("switch")]).await;
    client.write(&[tap(1, 1)]).await.unwrap();
    assert_says(
        client.write(&[tap(2, 1), tap(512, 1)]).await,
        "512 does not suit port, which has 9 bits",
    );
    assert_says(
        client
            .write(&[Entry {
                args: vec![],
                ..tap(2, 1)
            }])
            .await,
        "no `ds_tap()`",
    );
    assert_says(
        client
            .delete(&[Entry {
                key: vec![],
                ..tap(1, 1)
            }])
            .await,
        "0 key fields",
    );
    assert_says(client.read_table("taps").await, "no `taps`");
    assert_says(
        client.read_registers(&totals(31, 2)).await,
        "no `ds_ingress_totals[32]`",
    );
    assert_eq!(client.read_table(TAPS).await.unwrap(), [tap(1, 1)]);
}

#[tokio::test]
async fn one_failed_update_in_5000_is_named() {
    let (driver, client) = connected(vec![roomy(5_000)]).await;
    let entries = |run| (0..5_000).map(|port| tap(port, run)).collect::<Vec<_>>();
    driver.state().faults.failing = [4_321].into();
    assert_eq!(
        client.write(&entries(1)).await.unwrap_err().to_string(),
        "it refused: 1 of 5000 updates failed: ds_ingress_taps[4321]: HW update failed (Unknown)"
    );
    assert_eq!(driver.state().programs[0].named(TAPS).entries.len(), 4_999);

    // This time the trailers hold an error for each of the other 4,999, which are there already.
    client.write(&entries(2)).await.unwrap();
    assert_eq!(client.read_table(TAPS).await.unwrap(), entries(2));
}

#[tokio::test]
async fn many_failures_are_counted_and_the_first_are_named() {
    let (driver, client) = connected(vec![roomy(20)]).await;
    driver.state().faults.failing = (3..15).collect();
    let result = client
        .write(&(0..20).map(|port| tap(port, 1)).collect::<Vec<_>>())
        .await;
    assert_says(
        result.clone(),
        "12 of 20 updates failed: ds_ingress_taps[3]: ",
    );
    assert_says(
        result,
        "ds_ingress_taps[12]: HW update failed (Unknown); and 2 more",
    );
}

#[tokio::test]
async fn a_read_is_whole_or_an_error() {
    let (driver, client) = connected(vec![program("switch")]).await;
    driver.state().faults.failing = [2].into();
    assert_says(
        client.read_registers(&totals(4, 4)).await,
        "1 of 4 reads failed: ds_ingress_totals[6]",
    );

    macro_rules! tampered {
        ($reply:ident => $change:expr, $words:literal) => {
            driver.state().faults.tamper = Some(|mut $reply| {
                $change;
                vec![$reply]
            });
            assert_says(client.read_registers(&totals(4, 4)).await, $words);
        };
    }
    tampered!(reply => reply.entities.pop(), "3 of 4 cells");
    tampered!(reply => reply.entities.swap(0, 1), "[4] was answered with another cell");
    tampered!(reply => nth_entry(&mut reply, 1).table_id += 1, "another table");
    tampered!(reply => pipes(&mut reply, 0).clear(), "[4] has values for 0 pipes");
    tampered!(reply => pipes(&mut reply, 2).pop(), "[6] has values for 3 pipes");
    tampered!(reply => pipes(&mut reply, 0)[3].stream = None, "no 32-bit value");
    tampered!(reply => pipes(&mut reply, 0)[3].stream = Some(vec![1; 5]), "no 32-bit value");
}

#[tokio::test]
async fn a_reply_past_the_limit_is_refused_in_one_message_or_in_many() {
    fn megabytes(mut reply: wire::ReadResponse, count: usize) -> wire::ReadResponse {
        pipes(&mut reply, 0)[0].stream = Some(vec![0; count << 20]);
        reply
    }
    let (driver, client) = connected(vec![program("switch")]).await;
    for tamper in [
        |reply| vec![megabytes(reply, 17)],
        |reply| vec![megabytes(reply, 1); 17],
    ] {
        driver.state().faults.tamper = Some(tamper);
        assert_says(client.read_registers(&totals(0, 1)).await, "too large");
    }
}

#[tokio::test]
async fn every_call_has_a_deadline() {
    let (driver, client) = connected(vec![program("switch")]).await;
    client.signature().await.unwrap();
    driver.state().faults.hangs = true;
    tokio::time::pause();
    let late = Some(SwitchError::Timeout(TIMEOUT));
    assert_eq!(client.signature().await.err(), late);
    assert_eq!(client.read_table(TAPS).await.err(), late);
    assert_eq!(client.read_registers(&totals(0, 1)).await.err(), late);
    assert_eq!(client.write(&[tap(1, 1)]).await.err(), late);
    let two_minutes = SwitchError::Timeout(Duration::from_secs(120));
    assert_eq!(client.load(&pipeline()).await, Err(two_minutes));
}

#[tokio::test]
async fn calls_at_once_take_turns_in_the_session_and_a_new_connection_reuses_it() {
    let (driver, client) = connected(vec![program("switch")]).await;
    driver.state().faults.delay = Duration::from_millis(20);
    let (entries, spans) = ([tap(1, 1)], totals(0, 1));
    tokio::try_join!(
        client.write(&entries),
        client.read_registers(&spans),
        client.signature()
    )
    .unwrap();

    let again = connect(&switch_at(&driver), TIMEOUT).await.unwrap();
    assert_eq!(again.read_table(TAPS).await.unwrap(), entries);
    let state = driver.state();
    assert_eq!((state.clients.len(), state.descriptions), (1, 2));
}

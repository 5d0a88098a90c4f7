//! Packets through a test chip: the software sketch's cells, added in the pipe of their port.

use std::collections::BTreeMap;

use super::*;
use crate::config::registers::{Bank, Mode, Site};
use crate::flow::{Family, Flow, Report, SampleLevel};
use crate::switch::fetch;

pub fn flow(n: u16) -> Flow {
    Flow {
        src: [192, 0, 2, n as u8].into(),
        dst: [198, 51, 100, 1].into(),
        proto: 17,
        sport: 1000 + n,
        dport: 53,
    }
}

/// The state of the tap on `port`, as the chip's table has it.
pub fn tap_state(program: &mut Program, port: u32) -> TapState {
    let table = program.named(TAPS);
    let (action, values) = &table.entries[&vec![port.into()]];
    let names = table
        .action(*action)
        .unwrap()
        .params
        .iter()
        .map(|param| param.name.clone());
    TapState::from_entry(&Entry {
        args: names.zip(values.clone()).collect(),
        ..tap(port, 0)
    })
    .unwrap()
}

/// Counts packets that arrive on `port` with `colour`, and gives the colour that they leave with.
pub fn arrive(
    program: &mut Program,
    layout: &Layout,
    port: u32,
    colour: Bank,
    flows: &[(Flow, i64)],
) -> Bank {
    let state = tap_state(program, port);
    let bank = match state.mode {
        Mode::Plain => Bank::Zero,
        Mode::Mark(bank) => bank,
        Mode::Follow => colour,
    };
    let mut counted = layout.empty().clone();
    for (flow, packets) in flows {
        counted.add_sampled(flow, *packets, state.sample[bank.index()]);
    }
    let sketch = counted.family(Family::Ipv4).unwrap();
    let (scheme, pipe) = (sketch.scheme(), port as usize >> 7);
    let spans = layout.bank_spans(
        Site {
            direction: Direction::Ingress,
            index: state.index,
        },
        bank,
    );
    let total = &mut program.cell(TOTALS, spans[0].start)[pipe];
    *total = total.wrapping_add(sketch.total() as u32);
    for span in &spans[1..] {
        // The name ends in _a<array>_s<slot>_f<field>.
        let mut parts = span
            .register
            .rsplit('_')
            .map(|part| part[1..].parse().unwrap());
        let [field, slot, array] = [(); 3].map(|()| parts.next().unwrap());
        for bucket in 0..span.len {
            let cell = &mut program.cell(&span.register, span.start + bucket)[pipe];
            *cell = (*cell + sketch.cells()[scheme.cell_index(array, bucket, slot, field)])
                % scheme.params().p;
        }
    }
    bank
}

/// Flows 0 to 59 with 100 packets each, what is left of them, and the loss of each victim.
pub fn with_loss(is_victim: fn(u16) -> bool) -> [Vec<(Flow, i64)>; 3] {
    let lost = |n| if is_victim(n) { i64::from(n) + 1 } else { 0 };
    [
        (0..60).map(|n| (flow(n), 100)).collect(),
        (0..60).map(|n| (flow(n), 100 - lost(n))).collect(),
        (0..60)
            .rev()
            .filter(|&n| is_victim(n))
            .map(|n| (flow(n), lost(n)))
            .collect(),
    ]
}

/// Fetches every tap of `config`, and decodes its segment.
pub async fn decode(config: &Config) -> Report {
    let fetched = fetch(config).await.unwrap();
    assert_eq!(fetched.warnings, [""; 0]);
    let sketches: BTreeMap<_, _> = fetched
        .snapshots
        .into_iter()
        .map(|(tap, snapshot)| (tap, snapshot.sketch))
        .collect();
    let mut difference = layout().empty().clone();
    let segment = &config.segments["core"];
    for tap in &segment.upstream {
        difference.add_sketch(&sketches[tap]).unwrap();
    }
    for tap in &segment.downstream {
        difference.subtract(&sketches[tap]).unwrap();
    }
    Report::new(&difference, SampleLevel::ALL_FLOWS)
}

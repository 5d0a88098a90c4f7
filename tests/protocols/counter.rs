//! The counter in memory.

use dropsketch::config::Direction::{Egress, Ingress};
use dropsketch::flow::{Family, ParseLimits, SampleLevel, frame};
use dropsketch::switch::Switch;
use dropsketch::tap::Counter;
use dropsketch::target::{Bank, Mode, Span};

use crate::{PORT, SITE, assert_fails, bank, config, entry, flow, new_counter, state};

fn coloured(number: u16, colour: Bank) -> Vec<u8> {
    let mut bytes = frame::build(&flow(number), b"data");
    let mut packet = frame::parse(&bytes, ParseLimits::SOFTWARE).unwrap();
    packet.set_colour(&mut bytes, config(26).colour.mask(), colour == Bank::One);
    bytes
}

#[tokio::test]
async fn each_mode_picks_its_bank_and_colour() {
    use Bank::{One, Zero};
    // The mode, whether it clears, and then the colour carried, the bank and the colour left.
    let cases = [
        (Mode::Plain, false, [One, Zero, One]),
        (Mode::Plain, true, [One, Zero, Zero]),
        (Mode::Mark(One), false, [Zero, One, One]),
        (Mode::Mark(Zero), false, [One, Zero, Zero]),
        (Mode::Mark(One), true, [Zero, One, Zero]),
        (Mode::Follow, false, [Zero, Zero, Zero]),
        (Mode::Follow, false, [One, One, One]),
        (Mode::Follow, true, [One, One, Zero]),
    ];
    for (mode, clear, [carried, counted, left]) in cases {
        let (counter, mut tap) = (new_counter(), state(mode));
        tap.clear = clear;
        counter.write(&[tap.to_entry(Ingress, PORT)]).await.unwrap();
        let mut expected = counter.layout().empty().clone();
        for number in [0, 1] {
            let mut bytes = coloured(number, carried);
            counter.count(PORT, Ingress, &mut bytes);
            assert_eq!(bytes, coloured(number, left));
            expected.add(&flow(number), 1);
        }
        assert!(bank(&counter, &counter, counted).await == expected);
        assert!(bank(&counter, &counter, counted.other()).await.is_zero());
    }
}

#[tokio::test]
async fn only_a_tap_counts_and_only_its_families() {
    let mut config = config(26);
    config.profile.families = vec![Family::Ipv6];
    let counter = Counter::new(&config).unwrap();
    counter
        .write(&[entry(Mode::Mark(Bank::One))])
        .await
        .unwrap();
    for (port, direction, number) in [
        (PORT + 1, Ingress, 1),
        (PORT, Egress, 1),
        (PORT, Ingress, 0),
    ] {
        let mut bytes = coloured(number, Bank::Zero);
        counter.count(port, direction, &mut bytes);
        assert_eq!(bytes, coloured(number, Bank::Zero));
    }
    assert!(bank(&counter, &counter, Bank::One).await.is_zero());
    counter.count_flow(PORT, Ingress, &flow(1), Bank::Zero, 4);
    assert_eq!(bank(&counter, &counter, Bank::One).await.total(), 4);
}

#[tokio::test]
async fn each_bank_has_its_own_sample_and_a_whole_total() {
    let (counter, mut tap) = (new_counter(), state(Mode::Follow));
    tap.sample = [SampleLevel::ALL_FLOWS, SampleLevel::new(2).unwrap()];
    counter.write(&[tap.to_entry(Ingress, PORT)]).await.unwrap();
    let mut banks = Vec::new();
    for colour in Bank::BOTH {
        let mut expected = counter.layout().empty().clone();
        for number in 0..50 {
            counter.count_flow(PORT, Ingress, &flow(number), colour, 3);
            expected.add_sampled(&flow(number), 3, tap.sample[colour.index()]);
        }
        assert!(bank(&counter, &counter, colour).await == expected);
        banks.push(expected);
    }
    assert!(banks[0] != banks[1] && banks[1].total() == 150);
}

#[tokio::test]
async fn a_reset_loses_the_entries_with_the_registers() {
    let counter = new_counter();
    let missed = [counter.layout().missed_span(SITE).unwrap()];
    counter.write(&[entry(Mode::Plain)]).await.unwrap();
    counter.count_flow(PORT, Ingress, &flow(0), Bank::Zero, 1);
    counter.add_missed(PORT, Ingress, 5);
    assert_eq!(counter.read_registers(&missed).await.unwrap(), [[5]]);
    counter.reset();
    assert_eq!(counter.read_registers(&missed).await.unwrap(), [[0]]);
    assert!(bank(&counter, &counter, Bank::Zero).await.is_zero());
    assert_fails(
        counter.modify(&[entry(Mode::Follow)]).await,
        "no such entry",
    );
}

#[tokio::test]
async fn a_span_may_cross_banks_but_not_the_end() {
    let counter = new_counter();
    counter.write(&[entry(Mode::Follow)]).await.unwrap();
    for number in 0..400 {
        counter.count_flow(
            PORT,
            Ingress,
            &flow(2 * number),
            Bank::BOTH[usize::from(number % 2)],
            1,
        );
    }
    let [zero, one] = Bank::BOTH.map(|bank| counter.layout().bank_spans(SITE, bank).remove(1));
    let across = Span {
        start: zero.start + 5,
        len: 2 * zero.len,
        ..zero.clone()
    };
    let values = counter
        .read_registers(&[zero.clone(), one, across])
        .await
        .unwrap();
    assert_eq!(values[2], [&values[0][5..], &values[1], &[0; 5]].concat());
    let past = Span {
        start: 15 * zero.len + 1,
        ..zero
    };
    assert_fails(
        counter.read_registers(&[past]).await,
        "has no `ds_ipv4_cells[",
    );
}

#[tokio::test]
async fn checksums_differ_when_only_the_flows_do_whatever_the_sample() {
    let checksums = async |counts: &[(u16, u64)], sample| {
        let (counter, mut tap) = (new_counter(), state(Mode::Follow));
        tap.sample = [sample; 2];
        counter.write(&[tap.to_entry(Ingress, PORT)]).await.unwrap();
        for &(number, packets) in counts {
            counter.count_flow(PORT, Ingress, &flow(number), Bank::One, packets);
        }
        let span = counter.layout().checksum_span(SITE).unwrap();
        counter.read_registers(&[span]).await.unwrap().concat()
    };
    let (all, few) = (SampleLevel::ALL_FLOWS, SampleLevel::MAX);
    let sent = checksums(&[(0, 5), (1, 3), (2, 4)], all).await;
    assert!(sent[0] == 0 && sent[1] != 0);
    assert_eq!(
        sent,
        checksums(&[(2, 4), (0, 2), (1, 3), (0, 3)], few).await
    );
    assert_ne!(sent, checksums(&[(0, 4), (1, 3), (2, 5)], few).await);
}

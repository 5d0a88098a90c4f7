//! The in-band probe, sent into the CPU port as into any other.

use dropsketch::config::Direction;
use dropsketch::config::registers::{Span, TapState, probe};
use dropsketch::switch::Switch;

use crate::bench::{self, CPU_PORT, Real, block_on};
use crate::traffic;

fn frame(magic: u32, kind: u8, register: u8, first: u32, values: &[u64]) -> Vec<u8> {
    let mut frame = vec![2; 12];
    frame.extend(probe::ETHER_TYPE.to_be_bytes());
    frame.extend(magic.to_be_bytes());
    frame.extend([kind, register, 1, 2, 3, 4]);
    frame.extend(first.to_be_bytes());
    let padded = values.iter().chain(&[0; probe::CELLS]).take(probe::CELLS);
    frame.extend(padded.flat_map(|value| value.to_be_bytes()));
    frame
}

fn request(register: u8, first: u32) -> Vec<u8> {
    frame(
        probe::MAGIC,
        probe::REQUEST,
        register,
        first,
        &[7; probe::CELLS],
    )
}

pub fn test() {
    let (config, _) = crate::case("default");
    let mut real = Real::start(&config, None);
    real.run(&bench::on_every_path(&traffic::flows()[30..40]));
    let mut tap = TapState::default();
    tap.index = 6;
    block_on(
        real.client
            .write(&[tap.to_entry(Direction::Ingress, CPU_PORT)]),
    )
    .unwrap();
    block_on(
        real.client
            .write(&[tap.to_entry(Direction::Egress, CPU_PORT)]),
    )
    .unwrap();

    // 16 banks, each of two totals, or of 18 slots with a count and 4 or 11 limbs.
    // Each tap also counts the packets that had the colour bit already.
    let sizes = [32 + 8, 16 * 18 * 5, 16 * 18 * 12];
    let spans = [0, 1, 2].map(|number| Span {
        register: probe::REGISTERS[number].to_owned(),
        start: 0,
        len: sizes[number],
    });
    let before = block_on(real.client.read_registers(&spans)).unwrap();
    for register in 0..5 {
        let values = before
            .get(usize::from(register))
            .cloned()
            .unwrap_or_default();
        assert!(register > 2 || values.iter().any(|&value| value > 0));
        let size = values.len() as u32;
        for first in [0, 13, size.saturating_sub(13), size, u32::MAX] {
            let values = values.get(first as usize..).unwrap_or_default();
            let reply = frame(probe::MAGIC, probe::REPLY, register, first, values);
            let left = real
                .bmv2
                .send(&[(CPU_PORT, request(register, first))])
                .unwrap();
            assert_eq!(
                left,
                [(CPU_PORT, reply)],
                "register {register} from {first}"
            );
        }
    }

    let left = real.bmv2.send(&[(1, request(0, 0))]).unwrap();
    assert_eq!(
        left,
        [(2, request(0, 0))],
        "on a data port it is ordinary traffic"
    );
    let others = [
        frame(probe::MAGIC + 1, probe::REQUEST, 0, 0, &[]),
        frame(probe::MAGIC, probe::REPLY, 0, 0, &[]),
        request(0, 0)[..100].to_vec(),
    ];
    assert_eq!(
        real.bmv2
            .send(&others.map(|frame| (CPU_PORT, frame)))
            .unwrap(),
        []
    );
    assert_eq!(
        block_on(real.client.read_registers(&spans)).unwrap(),
        before
    );
}

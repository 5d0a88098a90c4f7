//! What a flow cache must get right over a long time.

use dropsketch::config::Direction;
use dropsketch::config::registers::{Arch, Bank, Entry, Layout, Site, TapState};
use dropsketch::flow::{FlowSketch, ParseLimits, SampleLevel, frame};
use dropsketch::switch::Switch;

use crate::bench::{Real, block_on};
use crate::traffic;

/// One flow has more packets than a line can count, and the sample changes while lines are in use.
pub fn test() {
    let (config, _) = crate::case("cache_k1_p32");
    let mut real = Real::start(&config, None);
    let layout = Layout::new(&config, Arch::V1model).unwrap();
    let (direction, index) = (Direction::Ingress, 0);
    let spans = layout.bank_spans(Site { direction, index }, Bank::Zero);
    let mut expected = FlowSketch::new(config.profile.clone()).unwrap();

    let long = vec![traffic::flows()[1].clone(); 66_000];
    let passes = [
        (0, long),
        (0, traffic::bursts()),
        (1, traffic::bursts()),
        (0, traffic::bursts()),
    ];
    for (level, frames) in passes {
        let mut state = TapState::default();
        state.sample = [SampleLevel::new(level).unwrap(); 2];
        let entries = [state.to_entry(direction, 1), Entry::forward(1, 2)];
        block_on(real.client.write(&entries)).unwrap();
        for frame in &frames {
            let packet = frame::parse(frame, ParseLimits::SOFTWARE).unwrap();
            expected.add_sampled(&packet.flow, 1, state.sample[0]);
        }
        let frames = Vec::from_iter(frames.into_iter().map(|frame| (1, frame)));
        real.bmv2.send(&frames).unwrap();
        let values = block_on(real.client.read_registers(&spans)).unwrap();
        assert!(
            values[1].iter().any(|head| head & 0xffff > 1),
            "a line has counted"
        );
        assert_eq!(layout.assemble(&values).unwrap(), expected);
    }
}

//! What the host tap costs: `sudo cargo bench --bench host`, with iproute2 and nftables.
//!
//! Each setup has two hosts around a router. One thread sends and receives, so all of the kernel's
//! work is done in its CPU time, to which that of the taps' processes is added. The setups take
//! short turns, and each figure is the median of the turns' ratios or differences to "no tap".

#[cfg(target_os = "linux")]
#[allow(dead_code)]
#[path = "../../src/cli/demo/namespaces.rs"]
mod namespaces;
#[cfg(target_os = "linux")]
mod setups;
#[cfg(target_os = "linux")]
mod traffic;

#[cfg(not(target_os = "linux"))]
fn main() {
    eprintln!("The host tap runs only on Linux.");
}

#[cfg(target_os = "linux")]
fn main() {
    use setups::{Kind, Setup};
    use traffic::{Load, Traffic};

    const TURNS: usize = 101;
    if !std::env::args().any(|word| word == "--bench") {
        return;
    }
    let median = |mut values: Vec<f64>| *values.select_nth_unstable_by(TURNS / 2, f64::total_cmp).1;
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let setups = Kind::ALL.map(|kind| Setup::new(kind, &runtime));
    for load in Load::ALL {
        let mut traffic = (setups.each_ref()).map(|setup| Traffic::new(load, &setup.network));
        let mut times = [const { Vec::new() }; Kind::ALL.len()];
        for _ in 0..TURNS {
            for ((setup, traffic), times) in setups.iter().zip(&mut traffic).zip(&mut times) {
                times.push(setup.cpu_time(|| traffic.turn()) / load.units() as f64);
            }
        }
        let bare = median(times[0].clone());
        println!(
            "\n{}: {bare:.0} ns of CPU for each with no tap",
            load.name()
        );
        println!("{:22}{:>12}{:>18}", "", "throughput", "ns at each host");
        for (setup, its) in setups.iter().zip(&times).skip(1) {
            let pairs = || times[0].iter().zip(its);
            let kept = median(pairs().map(|(bare, its)| bare / its).collect());
            let cost = median(pairs().map(|(bare, its)| (its - bare) / 2.0).collect());
            println!("{:22}{kept:>12.3}{cost:>18.0}", setup.kind.name());
        }
    }
    for setup in &setups {
        runtime.block_on(setup.check_counts());
    }
}

//! The records workload at its usual size and at ten times that.

use anyhow::Result;

use crate::measure::{Figures, median_of, once, scratch, text};
use crate::report::{Report, Target, Unit};

pub fn run(report: &mut Report, values: u64) -> Result<()> {
    let small = measure(values)?;
    let large = measure(10 * values)?;
    report.table(
        "Values held",
        &[&values.to_string(), &(10 * values).to_string()],
    );
    for (label, unit, step, name, target) in [
        (
            "Ingest, values a second",
            Unit::Count,
            0,
            "rate",
            Some(Target::AtLeast(0.5)),
        ),
        (
            "Ingest, memory",
            Unit::Bytes,
            0,
            "memory",
            Some(Target::AtMost(1.5)),
        ),
        ("Size on disk", Unit::Bytes, 0, "disk", None),
        (
            "Open and read one value",
            Unit::Seconds,
            1,
            "seconds",
            Some(Target::AtMost(1.5)),
        ),
        (
            "Open, memory",
            Unit::Bytes,
            1,
            "memory",
            Some(Target::AtMost(1.5)),
        ),
        (
            "Warm point read",
            Unit::Seconds,
            2,
            "seconds",
            Some(Target::AtMost(1.5)),
        ),
    ] {
        let figures = [small[step][name], large[step][name]];
        report.row(label, unit, figures);
        if let Some(target) = target {
            let name = format!("{label}: at ten times the values");
            report.target(&name, figures[1] / figures[0], target);
        }
    }
    Ok(())
}

fn measure(values: u64) -> Result<[Figures; 3]> {
    let folder = scratch()?;
    let step = |step: &str| once(&["records", "PomoDB", text(folder.path())?, step], values);
    Ok([
        step("ingest")?,
        median_of(15, || step("open"))?,
        step("read")?,
    ])
}

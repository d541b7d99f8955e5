//! Figures as Markdown tables, and the targets as ratios.

use std::fmt::Write;

#[derive(Clone, Copy)]
pub enum Unit {
    Seconds,
    Bytes,
    Count,
}

impl Unit {
    fn show(self, figure: f64) -> String {
        let (scaled, suffix) = match self {
            Unit::Seconds if figure < 1e-3 => (figure * 1e6, " µs"),
            Unit::Seconds if figure < 1.0 => (figure * 1e3, " ms"),
            Unit::Seconds => (figure, " s"),
            Unit::Bytes if figure >= 1e6 => (figure / 1e6, " MB"),
            Unit::Bytes if figure >= 1e4 => (figure / 1e3, " kB"),
            Unit::Bytes => return format!("{figure:.0} B"),
            Unit::Count => return format!("{figure:.0}"),
        };
        format!("{}{suffix}", rounded(scaled))
    }
}

fn rounded(figure: f64) -> String {
    format!(
        "{figure:.*}",
        if figure >= 100.0 {
            0
        } else if figure >= 10.0 {
            1
        } else {
            2
        }
    )
}

pub enum Target {
    AtLeast(f64),
    AtMost(f64),
}

#[derive(Default)]
pub struct Report {
    targets: String,
    missed: bool,
}

impl Report {
    pub fn table(&self, title: &str, columns: &[&str]) {
        println!(
            "\n| {title} | {} |\n|---|{}",
            columns.join(" | "),
            "--:|".repeat(columns.len())
        );
    }

    pub fn row(&self, name: &str, unit: Unit, figures: impl IntoIterator<Item = f64>) {
        let cells: Vec<String> = figures
            .into_iter()
            .map(|figure| {
                if figure.is_nan() {
                    String::new()
                } else {
                    unit.show(figure)
                }
            })
            .collect();
        println!("| {name} | {} |", cells.join(" | "));
    }

    pub fn target(&mut self, name: &str, figure: f64, target: Target) {
        let (met, wanted) = match target {
            Target::AtLeast(least) => (figure >= least, format!("at least {least}")),
            Target::AtMost(most) => (figure <= most, format!("at most {most}")),
        };
        self.missed |= !met;
        writeln!(
            self.targets,
            "| {name} | {wanted} | {} | {} |",
            rounded(figure),
            if met { "met" } else { "**missed**" }
        )
        .expect("a string takes any text");
    }

    /// Prints the targets, and says whether all were met.
    pub fn finish(self) -> bool {
        print!(
            "\n| Target | Wanted | Measured | |\n|---|---|--:|---|\n{}",
            self.targets
        );
        !self.missed
    }
}

mod facilities;
mod headings;
mod instruments;
mod mangled;
mod proposals;
mod readings;
mod samples;
mod tables;
mod uploads;

use super::*;

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn file(bytes: impl AsRef<[u8]>) -> ScanFile {
    read(bytes.as_ref(), &ReadOptions::default()).unwrap()
}

/// A row with its numbers written in one way, and other cells marked.
fn shown(scan: &Scan, row: usize) -> String {
    let cells = scan.row(row).map(|cell| match cell {
        Cell::Number(value) => value.to_string(),
        Cell::Missing(_) => "_".into(),
        Cell::Text(text) => format!("<{text}>"),
        Cell::Ambiguous(text) => format!("?{text}"),
    });
    cells.collect::<Vec<_>>().join(" ")
}

fn rows(scan: &Scan) -> Vec<String> {
    (0..scan.row_count()).map(|row| shown(scan, row)).collect()
}

fn tasks(inputs: &[&str], tasks: &[&str]) -> Target {
    let inputs =
        inputs.iter().map(|name| Quantity { name: name.to_string(), unit: None, choices: Vec::new() }).collect();
    Target { inputs, outputs: TargetOutputs::Tasks(tasks.iter().map(|name| name.to_string()).collect()) }
}

fn extract(scan: &Scan, target: &Target, choices: &Choices) -> Result<Extraction, ScanError> {
    Mapping::new(scan, target, choices)?.extract(1e100, 1000)
}

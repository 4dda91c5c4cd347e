//! Binary files, written for the tests.

use std::io::{Cursor, Write};

use rust_hdf5::{H5File, LibverBound};

#[derive(Default)]
struct Xdr(Vec<u8>);

impl Xdr {
    fn counts(&mut self, counts: &[usize]) -> &mut Self {
        self.0.extend(counts.iter().flat_map(|&count| (count as u32).to_be_bytes()));
        self
    }

    fn texts(&mut self, texts: &[&str]) -> &mut Self {
        for text in texts {
            self.counts(&[text.len(); 2][..if text.is_empty() { 1 } else { 2 }]).0.extend(text.as_bytes());
            self.0.resize(self.0.len().next_multiple_of(4), 0);
        }
        self
    }

    /// Makes the offset at `place` point here.
    fn point_here(&mut self, place: usize) {
        let here = (self.0.len() as u32).to_be_bytes();
        self.0[place..place + 4].copy_from_slice(&here);
    }

    /// Three points are planned. A position is 10 × rank + point, and a count is 100 × `sweep` + point.
    fn scan(&mut self, rank: usize, done: usize, has_motor: bool, sweep: usize) -> usize {
        let offsets = self.counts(&[rank, 3, done]).0.len();
        self.counts(&[0; 3][..if rank > 1 { 3 } else { 0 }]);
        self.texts(&[&format!("ioc:scan{rank}"), "JAN 01, 2026"]).counts(&[has_motor.into(), (rank == 1).into(), 1]);
        if has_motor {
            let (motor, description) = (format!("ioc:m{rank}.VAL"), if rank == 1 { "x" } else { "Sample height" });
            self.counts(&[0]).texts(&[&motor, description, "LINEAR", "mm", "", "", ""]);
        }
        if rank == 1 {
            self.counts(&[4]).texts(&["ioc:scaler.S2", "", "cts"]);
        }
        self.counts(&[0]).texts(&["ioc:scaler.CNT"]).counts(&[0]);
        self.0.extend((0..3).filter(|_| has_motor).flat_map(|point| ((10 * rank + point) as f64).to_be_bytes()));
        self.0.extend((0..3).filter(|_| rank == 1).flat_map(|point| ((100 * sweep + point) as f32).to_be_bytes()));
        offsets
    }
}

/// A scan of rank 2, whose inner scans have done this many of their three points.
pub fn mda(inner: &[usize], has_inner_motor: bool) -> Vec<u8> {
    let mut file = Xdr(1.4_f32.to_be_bytes().into());
    let offsets = file.counts(&[7, 2, 3, 3, 1, 0]).scan(2, inner.len(), true, 0);
    for (sweep, &done) in inner.iter().enumerate() {
        file.point_here(offsets + 4 * sweep);
        file.scan(1, done, has_inner_motor, sweep);
    }
    file.point_here(24);
    file.counts(&[2]).texts(&["ioc:user", ""]).counts(&[0]).texts(&["someone", "ioc:gap", "gap"]);
    file.counts(&[34, 1]).texts(&["mm"]).counts(&[0, 0]);
    file.0
}

/// A scan of rank 1 that has got as far as these positions and counts, with no extra variables.
pub fn mda_line(points: &[(f64, f32)], planned: usize) -> Vec<u8> {
    let mut file = Xdr(1.4_f32.to_be_bytes().into());
    file.counts(&[7, 1, planned, 1, 0, 1, planned, points.len()]).texts(&["ioc:scan1", "JAN 01, 2026"]);
    file.counts(&[1, 1, 0, 0]).texts(&["ioc:m1.VAL", "x", "LINEAR", "mm", "", "", ""]);
    file.counts(&[0]).texts(&["ioc:scaler.S2", "", "cts"]);
    let filled = || points.iter().copied().chain(std::iter::repeat((0.0, 0.0))).take(planned);
    file.0.extend(filled().flat_map(|(position, _)| position.to_be_bytes()));
    file.0.extend(filled().flat_map(|(_, count)| count.to_be_bytes()));
    file.0
}

/// Spectra of three channels at two points, compressed, with a soft link and an external one.
pub fn nexus(version: LibverBound) -> Vec<u8> {
    let scratch = tempfile::NamedTempFile::new().unwrap();
    let write = || -> rust_hdf5::Result<()> {
        let file = H5File::options().libver(version).create(scratch.path())?;
        let entry = file.create_group("entry")?;
        entry.set_attr_string("NX_class", "NXentry")?;
        entry.write_vlen_strings("title", &["spectra"])?;
        entry.new_dataset::<f32>().shape([2]).create("motor")?.write_raw(&[0.5_f32, 1.5])?;
        let data = entry.create_group("data")?;
        data.set_attr_string("NX_class", "NXdata")?;
        data.set_attr_string("signal", "counts")?;
        data.set_attr_string_array("axes", &["x", "wavenumber"])?;
        data.set_attr_numeric("x_indices", &0_i32)?;
        data.create_soft_link("x", "/entry/motor")?;
        data.create_external_link("frames", "absent.h5", "/data")?;
        data.new_dataset::<f64>().shape([3]).create("wavenumber")?.write_raw(&[900.0, 910.0, 920.0])?;
        let counts = data.new_dataset::<u16>().shape([2, 3]).chunk(&[1, 3]).shuffle_deflate(1).create("counts")?;
        counts.write_raw(&[1_u16, 2, 3, 4, 5, 6])?;
        file.close_no_sync()
    };
    write().unwrap();
    std::fs::read(scratch.path()).unwrap()
}

pub const SHEET: &str = r#"<worksheet><sheetData><row r="2"><c r="B2" t="str"><v>x</v></c><c r="C2" t="str"><v>y</v></c>
</row><row><c r="B3"><v>1.234</v></c><c r="C3"><v>2</v></c></row><row><c r="B5"><v>3</v></c><c r="C5" t="e"><v>#N/A</v>
</c></row></sheetData></worksheet>"#;

/// The least that makes a workbook, around this sheet.
pub fn workbook(sheet: &[u8]) -> Vec<u8> {
    let link = |kind: &str, target: &str| {
        let kind = format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
        format!(r#"<Relationships><Relationship Id="a" Type="{kind}" Target="{target}"/></Relationships>"#).into_bytes()
    };
    let parts = [
        ("_rels/.rels", link("officeDocument", "xl/workbook.xml")),
        ("xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/sheet1.xml")),
        ("xl/workbook.xml", br#"<workbook><sheets><sheet name="Run" r:id="a"/></sheets></workbook>"#.into()),
        ("xl/worksheets/sheet1.xml", sheet.into()),
    ];
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts {
        let stored = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        archive.start_file(name, stored).unwrap();
        archive.write_all(&content).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

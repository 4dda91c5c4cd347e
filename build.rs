//! Rebuilds the binary when a file that it embeds is added or removed.

fn main() {
    println!("cargo::rerun-if-changed=migrations");
    if std::path::Path::new("web").exists() {
        println!("cargo::rerun-if-changed=web");
    }
}

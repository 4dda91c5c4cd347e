//! Keys and certificates, made by OpenSSL.

use std::path::Path;
use std::process::Command;

use super::succeed;

fn certify(folder: &Path, name: &str, more: &[&str]) {
    let key = ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-days", "2"];
    let files = ["-subj", &format!("/CN={name}"), "-keyout", &format!("{name}.key"), "-out", &format!("{name}.crt")];
    succeed(Command::new("openssl").args(key).args(files).args(more).current_dir(folder));
}

/// Writes the authorities `authority.crt` and `stranger.crt`, and `server.crt` and `server.key`, which the first has
/// signed for an alternative name like `IP:127.0.0.1`.
pub fn make_certificates(folder: &Path, server: &str) {
    certify(folder, "authority", &[]);
    certify(folder, "stranger", &[]);
    let leaf = ["-addext", &format!("subjectAltName={server}"), "-addext", "basicConstraints=CA:FALSE"];
    certify(folder, "server", &[&leaf[..], &["-CA", "authority.crt", "-CAkey", "authority.key"]].concat());
}

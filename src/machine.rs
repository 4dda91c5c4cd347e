//! What the operating system allows this process.

use std::fs::read_to_string;
use std::path::Path;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Raises the limit on open files as far as it goes, and gives it. systemd and most shells start at 1,024.
pub fn raise_file_limit() -> usize {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    // macOS reports no maximum, but refuses more than 10,240.
    let wanted = maximum.unwrap_or(10_240);
    if current.is_some_and(|current| current < wanted) {
        let _ = setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), maximum });
    }
    getrlimit(Resource::Nofile).current.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX)
}

/// In bytes, the least of the machine's memory and the limits of this process's control group and those above it.
/// That is where a container, systemd and Slurm each set theirs. `root` is the top of the file system.
pub fn memory_limit(root: &Path) -> Option<usize> {
    let first_number = |path| read_to_string(path).ok()?.split_whitespace().find_map(|word| word.parse().ok());
    let mut limits = vec![first_number(root.join("proc/meminfo")).map(|kib: usize| kib * 1024)];
    for line in read_to_string(root.join("proc/self/cgroup")).unwrap_or_default().lines() {
        let [_, controllers, group] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        let (mount, files) = match controllers {
            "" => ("sys/fs/cgroup", &["memory.max", "memory.high"][..]),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("sys/fs/cgroup/memory", &["memory.limit_in_bytes"][..])
            }
            _ => continue,
        };
        // In a container the group's path may not exist, and the top of the mount is the container's own.
        for folder in Path::new(group.trim_start_matches('/')).ancestors() {
            limits.extend(files.iter().map(|file| first_number(root.join(mount).join(folder).join(file))));
        }
    }
    limits.into_iter().flatten().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(groups: &str, files: &[(&str, &str)]) -> Option<usize> {
        let root = tempfile::tempdir().unwrap();
        let own = [("proc/meminfo".into(), "MemTotal:  1000 kB\n"), ("proc/self/cgroup".into(), groups)];
        for (path, text) in files.iter().map(|(path, text)| (format!("sys/fs/cgroup/{path}"), *text)).chain(own) {
            let path = root.path().join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        memory_limit(root.path())
    }

    #[test]
    fn the_memory_limit_is_the_least_from_the_processs_own_group_upwards() {
        let unit = "0::/system.slice/beampilot.service\n";
        let (own, above) = ("system.slice/beampilot.service/memory.max", "system.slice/memory.max");
        assert_eq!(limit(unit, &[(own, "4096\n"), (above, "max\n"), ("user.slice/memory.max", "1\n")]), Some(4096));
        assert_eq!(limit(unit, &[(own, "4096\n"), (above, "2048\n")]), Some(2048));
        assert_eq!(limit(unit, &[(own, "max\n"), ("system.slice/memory.high", "512\n")]), Some(512));
        assert_eq!(limit(unit, &[(own, "max\n")]), Some(1_024_000));

        let slurm = "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_7/job_42/step_0\n0::/\n";
        let unlimited = ("memory/memory.limit_in_bytes", "9223372036854771712\n");
        assert_eq!(
            limit(slurm, &[unlimited, ("memory/slurm/uid_7/job_42/memory.limit_in_bytes", "8192\n")]),
            Some(8192)
        );

        assert_eq!(limit("0::/\n", &[("memory.max", "1024\n")]), Some(1024));
        assert_eq!(limit("4:memory:/docker/4f2a\n", &[("memory/memory.limit_in_bytes", "1024\n")]), Some(1024));
    }
}

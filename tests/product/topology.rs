//! `macrohdg topology`, for this machine and for described ones.

use std::process::Command;

use serde_json::Value;

use crate::support::{BINARY, Finished, Folder};

fn topology(arguments: &[&str]) -> Finished {
    Folder::empty().run(&[&["topology"], arguments].concat())
}

fn json(finished: Finished) -> Value {
    serde_json::from_str(&finished.succeeds().stdout).unwrap()
}

#[cfg(feature = "hwloc")]
#[test]
fn two_sockets_get_a_rank_each_and_an_actor_on_every_core() {
    let survey = json(topology(&["--synthetic", "package:2 core:48 pu:2", "--json"]));
    let (cpus, mut cores) = (survey["machine"]["cpus"].as_array().unwrap(), std::collections::BTreeSet::new());
    for actor in survey["actors"].as_array().unwrap() {
        let cpu = cpus.iter().find(|cpu| cpu["index"] == actor["cpu"]).unwrap();
        assert_eq!(cpu["package"], actor["rank"]);
        assert!(cores.insert(cpu["core"].as_u64()));
    }
    assert_eq!(cores.len(), 96);
    assert_eq!(survey["launch"]["mpirun"], "mpirun --map-by ppr:1:socket --bind-to socket macrohdg run CASE.toml");
    assert!(survey["launch"]["srun"].as_str().unwrap().starts_with("srun --ntasks-per-node=2 --cpus-per-task=96"));
}

#[cfg(feature = "hwloc")]
#[test]
fn the_tree_shows_where_scattered_actors_go() {
    let arguments = ["--synthetic", "package:1 numa:2 core:2 pu:2", "--threads", "2", "--placement", "scatter"];
    let tree = "\
1 socket, 2 NUMA nodes, 4 cores, 8 CPUs
└─ socket 0
   ├─ NUMA node 0
   │  ├─ core 0    CPU 0-1       rank 0 actor 0 on 0
   │  └─ core 1    CPU 2-3
   └─ NUMA node 1
      ├─ core 2    CPU 4-5       rank 0 actor 1 on 4
      └─ core 3    CPU 6-7
";
    let printed = topology(&arguments).succeeds().stdout;
    assert!(printed.starts_with(tree), "{printed}");
    assert!(printed.ends_with("--threads 2 --set runtime.placement=scatter\n"), "{printed}");
}

#[cfg(feature = "hwloc")]
#[test]
fn an_xml_file_describes_a_machine() {
    let object = |kind: &str, index: usize, cpus: u32, within: &str| {
        let sets = format!(r#"cpuset="{cpus:#x}" complete_cpuset="{cpus:#x}" nodeset="0x1" complete_nodeset="0x1""#);
        format!("<object type=\"{kind}\" os_index=\"{index}\" {sets}>\n{within}</object>\n")
    };
    let socket = |i: usize| object("Package", i, 1 << i, &object("Core", i, 1 << i, &object("PU", i, 1 << i, "")));
    let machine = object("Machine", 0, 7, &(object("NUMANode", 0, 7, "") + &[0, 1, 2].map(socket).concat()));
    let folder = Folder::empty();
    folder.write("node.xml", format!("<?xml version=\"1.0\"?>\n<topology version=\"2.0\">\n{machine}</topology>\n"));
    assert_eq!(json(folder.run(&["topology", "--xml", "node.xml", "--json"]))["ranks"], 3);

    folder.write("node.xml", &folder.read("node.xml")[..400]);
    folder.run(&["topology", "--xml", "node.xml"]).fails(2, &["node.xml", "lstopo"]);
}

#[test]
fn the_srun_line_takes_the_cpus_as_slurm_counts_them() {
    let mut command = Command::new(BINARY);
    command.args(["topology", "--json", "--ranks", "2"]).env("SLURM_CPUS_ON_NODE", "1002");
    let survey = json(Folder::empty().start(&mut command).wait());
    assert!(survey["launch"]["srun"].as_str().unwrap().contains("--cpus-per-task=501 "), "{survey}");
}

#[test]
fn what_cannot_be_planned_is_refused_and_nothing_is_drawn() {
    for (arguments, word) in [
        (["--synthetic", "two sockets"], "two sockets"),
        (["--xml", "absent.xml"], "absent.xml"),
        (["--placement", "close"], "scatter"),
        (["--placement", "60000"], "CPU 60000"),
        (["--ranks", "0"], "--ranks"),
        (["--threads", "100000"], "1024"),
    ] {
        assert_eq!(topology(&arguments).fails(2, &[word]).stdout, "");
    }
}

#[test]
fn this_machine_is_planned_within_the_inherited_mask() {
    let allowed = json(topology(&["--json"]))["allowed_cpus"].as_array().unwrap().clone();
    let cpu = allowed.last().unwrap();
    let arguments = ["-c", &cpu.to_string(), BINARY, "topology", "--json", "--threads", "2"];
    let finished = Folder::empty().start(Command::new("taskset").args(arguments)).wait();
    assert!(finished.stderr.contains("2 actors share 1 core"), "{}", finished.stderr);
    let survey = json(finished);
    assert_eq!([&survey["actors"][0]["cpu"], &survey["actors"][1]["cpu"]], [cpu, cpu]);
}

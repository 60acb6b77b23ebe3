//! `p4 serve` on real interfaces.

use std::fs::File;
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use netlr_bfrt::Client;
use netlr_control::{Entry, Request};
use nix::sched::{CloneFlags, setns};
use pcap_file::pcapng::{Block, PcapNgReader};

use crate::support::eventually;
use crate::tofino::cabled;

#[test]
fn a_live_switch_forwards_traces_captures_and_tells_of_its_ports() {
    let mut lab = cabled();
    lab.desk.prefix[3] = lab.namespace(0).into();
    let desk = &lab.desk;
    let program = concat!(env!("CARGO_MANIFEST_DIR"), "/switch/programs/forward.p4");
    let running = desk.start(&format!(
        "p4 serve {program} --port 4=port1 --port 8=port2 --trace --pcap seen.pcapng"
    ));
    running.wait_for("at 127.0.0.1:50052");
    let send = || {
        let mut send = Command::new("ip");
        send.args([
            "netns",
            "exec",
            lab.namespace(1),
            "bash",
            "-c",
            "echo marked > /dev/udp/198.18.0.3/9",
        ]);
        assert!(send.status().unwrap().success());
    };
    lab.ip(
        1,
        "neighbour add 198.18.0.3 lladdr 02:00:00:00:01:02 dev data1",
    );
    send();
    eventually("it misses", || {
        running.printed("stdout").contains("miss").then_some(())
    });

    let in_the_switch = || {
        setns(
            File::open(format!("/run/netns/{}", lab.namespace(0))).unwrap(),
            CloneFlags::CLONE_NEWNET,
        )
        .unwrap();
        let mut client = Client::connect("127.0.0.1:50052".parse().unwrap(), "forward").unwrap();
        let route = Entry::new("pipe.Ingress.router.route")
            .exact("hdr.ipv4.dst", u32::from_be_bytes([198, 18, 0, 3]));
        client
            .execute(&[Request::Insert(
                route.action("Ingress.router.forward").data("port", 8u16),
            )])
            .unwrap();
        send();
        let is_delivered = || {
            lab.run_on(2, &["cat", "/proc/net/snmp"])
                .lines()
                .any(|line| {
                    line.starts_with("Udp: ")
                        && line.split(' ').skip(2).take(2).any(|count| count == "1")
                })
        };
        eventually("the other host has it", || is_delivered().then_some(()));

        client.watch_ports().unwrap();
        for (state, up) in [("down", false), ("up", true)] {
            lab.ip(2, &format!("link set data2 {state}"));
            assert_eq!(
                client.port_change(Duration::from_secs(60)).unwrap(),
                Some((8, up))
            );
        }
    };
    thread::scope(|scope| scope.spawn(in_the_switch).join().unwrap());
    let trace = running.printed("stdout");
    assert!(
        trace.contains("into port 4, 49 bytes")
            && trace.contains("hit")
            && trace.contains("out of port 8, 49 bytes"),
        "{trace}"
    );

    let bytes = fs::read(desk.path("seen.pcapng")).unwrap();
    let mut reader = PcapNgReader::new(&bytes[..]).unwrap();
    let mut interfaces = Vec::new();
    while let Some(Ok(block)) = reader.next_block() {
        if let Block::EnhancedPacket(packet) = block
            && packet.data.ends_with(b"marked\n")
        {
            interfaces.push(packet.interface_id);
        }
    }
    assert_eq!(interfaces, [0, 0, 1]);
}

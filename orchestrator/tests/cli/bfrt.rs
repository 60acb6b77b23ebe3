//! `p4 serve`, driven by our client and by clients that others wrote.

use std::net::SocketAddr;

use netlr_bfrt::{Client, ClientError};
use netlr_control::{Entry, Match, PRIORITY, REGISTER_INDEX, Refusal, Request, multicast, port};
use rbfrt::table::{self, MatchValue};
use rbfrt::util::{Port, PortManager, Speed};
use rbfrt::{SwitchConnection, register};

use crate::PROJECT;
use crate::support::{Desk, Running, eventually, tool};

const ROUTE: &str = "pipe.Ingress.router.route";
const CLAIMS: &str = "pipe.Ingress.low.claims";

fn serve(desk: &Desk) -> (Running<'_>, SocketAddr) {
    let running = desk.start(&format!(
        "p4 serve {PROJECT}/switch/programs/netlr.p4 --grpc 127.0.0.1:0"
    ));
    let address = eventually("it serves", || {
        running
            .printed("stderr")
            .split_once(" at ")?
            .1
            .split_once(',')?
            .0
            .parse()
            .ok()
    });
    (running, address)
}

fn route(ip: u32, port: u16) -> Entry {
    Entry::new(ROUTE)
        .exact("hdr.ipv4.dst", ip)
        .action("Ingress.router.forward")
        .data("port", port)
}

fn read(client: &mut Client, entry: Entry) -> Vec<Entry> {
    client.execute(&[Request::Read(entry)]).unwrap()
}

#[test]
fn our_client_reads_back_what_it_wrote() {
    let desk = Desk::in_real_time();
    let (_running, address) = serve(&desk);
    let mut client = Client::connect(address, "netlr").unwrap();
    assert!(client.catalogue().is_software_switch());

    let acked = Entry::new("pipe.Ingress.all_acked")
        .exact("hdr.message.group", 3u8)
        .key("md.acks", Match::Ternary { value: 5, mask: 7 })
        .exact(PRIORITY, 2u32)
        .action("Ingress.commit");
    for entry in [
        route(1, 300),
        acked,
        Entry::multicast_node(7, 2, [1, 130]),
        Entry::multicast_group(1, &[7]),
    ] {
        let found = client
            .execute(&[
                Request::Insert(entry.clone()),
                Request::Read(Entry::new(&entry.table)),
            ])
            .unwrap();
        assert_eq!(
            (found.len(), &found[0].key, &found[0].action),
            (1, &entry.key, &entry.action)
        );
        assert!(
            entry.data.iter().all(|field| found[0].data.contains(field)),
            "{found:?}"
        );
    }

    let slot = || Entry::new(CLAIMS).exact(REGISTER_INDEX, 65_535u32);
    client
        .execute(&[Request::Modify(
            slot().data("Ingress.low.claims.seq", u32::MAX),
        )])
        .unwrap();
    assert_eq!(
        read(&mut client, slot())[0]
            .numbers("Ingress.low.claims.seq")
            .unwrap(),
        [0xffff_ffff; 4]
    );
    client
        .execute(&[Request::Delete(Entry::new(CLAIMS))])
        .unwrap();
    let all = read(&mut client, Entry::new(CLAIMS));
    assert_eq!(
        (
            all.len(),
            all[65_535].numbers("Ingress.low.claims.seq").unwrap()
        ),
        (65_536, &[0; 4][..])
    );

    let pinned = Entry::new("pipe.Ingress.pinned");
    let default = pinned
        .clone()
        .action("Ingress.forward")
        .data("port", 9u16)
        .data("ip", 7u32);
    let requests = [
        Request::Modify(default.clone()),
        Request::ReadDefault(pinned.clone()),
        Request::ResetDefault(pinned.clone()),
        Request::ReadDefault(pinned.clone()),
    ];
    assert_eq!(
        client.execute(&requests).unwrap(),
        [default, pinned.action("NoAction")]
    );
}

#[test]
fn a_refusal_names_its_table_and_its_kind_wherever_it_is_in_a_batch() {
    let desk = Desk::in_real_time();
    let (_running, address) = serve(&desk);
    let mut client = Client::connect(address, "netlr").unwrap();
    client.execute(&[Request::Insert(route(1, 1))]).unwrap();
    for (request, kind, text) in [
        (
            Request::Insert(route(1, 1)),
            Refusal::Exists,
            "exists already",
        ),
        (Request::Delete(route(2, 1)), Refusal::NotFound, "no entry"),
        (Request::Read(route(2, 1)), Refusal::NotFound, "no entry"),
        (
            Request::Insert(route(2, 512)),
            Refusal::Invalid,
            "the 9 bits of `port`",
        ),
        (
            Request::Insert(Entry::new("pipe.other")),
            Refusal::NotFound,
            "no such table",
        ),
        (
            Request::Insert(Entry::multicast_group(1, &[4])),
            Refusal::NotFound,
            "node 4",
        ),
        (
            Request::Insert(Entry::new(port::TABLE).exact(port::NUMBER, 1u32)),
            Refusal::Invalid,
            "$SPEED",
        ),
    ] {
        let mut batch = vec![Request::Delete(Entry::new(multicast::NODES)); 100];
        batch.insert(70, request.clone());
        let Err(ClientError::Refused(error)) = client.execute(&batch) else {
            panic!("{request:?}")
        };
        assert!(
            (&error.table, error.kind) == (&request.entry().table, kind)
                && error.cause.contains(text),
            "{error:?}"
        );
    }
    let other = Client::connect(address, "other").err().unwrap().to_string();
    assert!(
        other.contains(r#"it runs ["netlr"], and not `other`"#),
        "{other}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn rbfrt_drives_the_server() {
    let desk = Desk::in_real_time();
    let (_running, address) = serve(&desk);
    let connect = |id| {
        SwitchConnection::builder("127.0.0.1", address.port())
            .client_id(id)
            .p4_name("netlr")
            .connect()
    };
    let switch = connect(1).await.unwrap();
    assert!(connect(2).await.is_err(), "binding is exclusive");

    let key = table::Request::new(ROUTE).match_key("hdr.ipv4.dst", MatchValue::exact(7u32));
    let entry = |port: u16| {
        key.clone()
            .action("Ingress.router.forward")
            .action_data("port", port)
    };
    switch.write_table_entry(entry(1)).await.unwrap();
    assert!(switch.write_table_entry(entry(1)).await.is_err());
    switch.update_table_entry(entry(260)).await.unwrap();
    let found = switch.get_table_entries(key.clone()).await.unwrap();
    assert_eq!(
        found[0].get_action_data("port").unwrap().get_data(),
        &[1, 4]
    );
    switch.clear_table(ROUTE).await.unwrap();
    assert!(
        switch
            .get_table_entries(table::Request::new(ROUTE))
            .await
            .unwrap()
            .is_empty()
    );

    let slot = register::Request::new(CLAIMS).index(3);
    switch
        .write_register_entry(slot.clone().data("Ingress.low.claims.key", 5u32))
        .await
        .unwrap();
    let register = switch.get_register_entry(slot).await.unwrap();
    assert_eq!(
        register
            .get(3)
            .unwrap()
            .get("Ingress.low.claims.key")
            .unwrap(),
        &vec![vec![0, 0, 0, 5]; 4]
    );

    let ports = PortManager::new(&switch).await;
    ports
        .add_port(&switch, &Port::new(17, 0).speed(Speed::BF_SPEED_40G))
        .await
        .unwrap();
    let added = ports.get_ports(&switch).await.unwrap();
    assert_eq!(
        (
            added[0].get_dev_port(),
            added[0].get_speed(),
            added[0].get_status()
        ),
        (Some(128), &Speed::BF_SPEED_40G, false)
    );
}

#[test]
#[ignore = "needs BFRT_PYTHON, a Python that has Intel's client"]
fn intels_python_client_drives_the_server() {
    let python = std::env::var("BFRT_PYTHON").expect("BFRT_PYTHON is not set");
    let desk = Desk::in_real_time();
    let (_running, address) = serve(&desk);
    tool(
        python,
        &[
            &format!("{PROJECT}/orchestrator/tests/cli/drive_bfrt.py"),
            &address.to_string(),
        ],
    );
    let mut client = Client::connect(address, "netlr").unwrap();
    assert_eq!(read(&mut client, Entry::new(ROUTE)), [route(7, 260)]);
    // It could not, if the other had stayed bound.
    client.watch_ports().unwrap();
}

#[test]
fn what_cannot_be_served_is_named() {
    let desk = Desk::in_real_time();
    let serve = |flags: &str| {
        desk.run(&format!(
            "p4 serve {PROJECT}/switch/programs/forward.p4 {flags}"
        ))
    };
    serve("--port 1=nowhere0").expect(2, "no interface `nowhere0`");
    serve("--port 512=lo").expect(2, "end at 511");
    serve("--port lo").expect(2, "as in `0=veth0`");
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    serve(&format!("--grpc {}", taken.local_addr().unwrap()))
        .expect(2, "name another address with --grpc");
    desk.write("kept.pcapng", "kept");
    serve("--grpc 127.0.0.1:0 --pcap kept.pcapng").expect(2, "must be new");
}

//! A cluster in which the test decides which packet arrives, and when.

use std::collections::VecDeque;
use std::sync::Arc;

use netlr_api::driver::{Effect, Role};
use netlr_api::wire::{self, Header};
use netlr_api::{Client, Cluster, Effects, Message, Nanos, NodeId, ReplyKind};
use netlr_checker::{Kind, NEVER, Operation, SEARCH_BUDGET, Verdict};
use netlr_loadgen::fill_value;
use netlr_model::{
    Endpoint, Fabric, HEADERS, MemoryStore, Node, Output, Process, Setup, compile_program, source,
};
use netlr_p4::ir::Program;
use netlr_plan::{Clock, Document, Experiment, Overrides};
use netlr_protocols::PROTOCOLS;
use zerocopy::IntoBytes;

pub const A: u16 = 0;
pub const B: u16 = 1;
pub const C: u16 = 2;

#[derive(Clone)]
pub struct Packet {
    pub from: NodeId,
    pub header: Header,
    pub frame: Vec<u8>,
}

pub struct Script {
    pub cluster: Cluster,
    pub fabric: Fabric,
    replicas: Vec<(Process, MemoryStore)>,
    /// The packets that the switch has sent to each node. A replica receives one only when the test
    /// delivers it.
    pub inboxes: Vec<VecDeque<Packet>>,
    /// The protocol's client, which only follows views and answers the replicas. The test itself
    /// makes the requests.
    client: Box<dyn Client>,
    /// `term`, `extra` and `flags` are copied into the header of each new request.
    pub term: u32,
    pub extra: u16,
    pub flags: u8,
    /// The bytes that precede the value in the body of each new write.
    pub prefix: Vec<u8>,
    history: Vec<Operation>,
    now: Nanos,
}

/// Plans a trial, and compiles the protocol's P4 program. Each edit replaces one piece of its
/// source.
pub fn prepare(
    protocol: &str,
    replicas: u16,
    keys: &str,
    edits: &[(&str, &str)],
) -> (Setup, Arc<Program>) {
    let text = format!(
        "{{protocol: {protocol}, replicas: {replicas}, load: {{rate: 1, warmup: 0s}}, {keys}}}"
    );
    let experiment = Experiment::plan(
        &Document::parse("test", &text).unwrap(),
        &Overrides::default(),
        Clock::Real,
        PROTOCOLS,
    )
    .unwrap();
    let setup = Setup::new(experiment.trials[0].settings.clone(), 0);
    let mut file = source(&setup.settings.protocol().switch.program.unwrap());
    for (from, to) in edits {
        assert_eq!(file.text.matches(from).count(), 1, "{from}");
        file.text = file.text.replace(from, to);
    }
    let (program, _) = compile_program(file, Default::default(), PROTOCOLS.includes()).unwrap();
    (setup, program)
}

impl Script {
    pub fn new(protocol: &str, replicas: u16) -> Self {
        Self::with(protocol, replicas, "")
    }

    /// `keys` are further keys of the experiment, in YAML.
    pub fn with(protocol: &str, replicas: u16, keys: &str) -> Self {
        Self::edited(protocol, replicas, keys, &[])
    }

    pub fn edited(protocol: &str, replicas: u16, keys: &str, edits: &[(&str, &str)]) -> Self {
        let (setup, program) = prepare(protocol, replicas, &format!("clients: 1, {keys}"), edits);
        let cluster = setup.cluster();
        let replica = |index| {
            let mut process = setup.replica(index).unwrap();
            process.start();
            (process, MemoryStore::new(cluster.value_size))
        };
        Self {
            client: (setup.settings.protocol().roles.client)(&cluster, 0),
            term: 1,
            extra: 0,
            flags: 0,
            prefix: Vec::new(),
            fabric: Fabric::new(&setup, &[program], 0).unwrap(),
            replicas: (0..replicas).map(replica).collect(),
            inboxes: vec![VecDeque::new(); cluster.attachments.len()],
            history: Vec::new(),
            now: 0,
            cluster,
        }
    }

    pub fn packet(&self, from: NodeId, to: NodeId, header: Header, body: &[u8]) -> Packet {
        let mut frame = [&[0; HEADERS], header.as_bytes(), body].concat();
        assert!(Endpoint::new(&self.cluster, from).address(to, &mut frame));
        Packet {
            from,
            header,
            frame,
        }
    }

    /// Records the start of an operation, and returns its request, which has not been sent yet. A
    /// write's value is its request id.
    pub fn request(&mut self, op: u8, key: u32, slot: u32, to: u16) -> Packet {
        let client = self.cluster.client(0);
        let id = self.history.len() as u32 + 1;
        let header = Header {
            op,
            slot: slot.into(),
            key: key.into(),
            lane: (id as u16).into(),
            request: id.into(),
            client: client.0.into(),
            term: self.term.into(),
            extra: self.extra.into(),
            flags: self.flags,
            ..Header::default()
        };
        let (kind, mut value) = if op == wire::WRITE {
            (Kind::Write, vec![0; 16])
        } else {
            (Kind::Read, Vec::new())
        };
        fill_value(&mut value, key, id);
        self.now += 1;
        self.history.push(Operation {
            start: self.now,
            end: NEVER,
            key,
            value: id,
            expected: 0,
            client: 0,
            kind,
        });
        let body = if op == wire::WRITE {
            [&self.prefix[..], &value].concat()
        } else {
            value
        };
        self.packet(client, self.cluster.replica(to), header, &body)
    }

    /// Writes key 1, and returns the request.
    pub fn write(&mut self) -> Packet {
        let request = self.request(wire::WRITE, 1, 0, A);
        self.switch(&request);
        request
    }

    /// Reads `key` at whichever replica the switch chooses. Returns that replica, and the value.
    pub fn read_key(&mut self, key: u32, slot: u32, to: u16) -> (u16, u32) {
        let request = self.request(wire::READ, key, slot, to);
        self.switch(&request);
        let replica = self.holder(&request);
        self.answer(replica, &request);
        (replica, self.history.last().unwrap().value)
    }

    pub fn read(&mut self) -> (u16, u32) {
        self.read_key(1, 0, A)
    }

    /// Returns the first replica whose inbox holds the request.
    pub fn holder(&self, request: &Packet) -> u16 {
        let holds = |index: &u16| {
            self.inboxes[self.cluster.replica(*index).index()]
                .iter()
                .any(|packet| packet.header.request == request.header.request)
        };
        (0..self.cluster.replicas)
            .find(holds)
            .expect("a replica has the request")
    }

    /// Lets a packet reach the switch.
    pub fn switch(&mut self, packet: &Packet) {
        self.now += 1;
        self.fabric.send(self.now, packet.from, &packet.frame);
        self.drain_fabric();
    }

    /// Runs the fabric up to the current time, and puts each frame that reaches a host in its
    /// inbox. The client handles its frames at once.
    fn drain_fabric(&mut self) {
        let mut frame = Vec::new();
        while self.fabric.next_wake().is_some_and(|at| at <= self.now) {
            let Some(node) = self.fabric.step(self.now, &mut frame).unwrap() else {
                continue;
            };
            let (from, payload) = Endpoint::new(&self.cluster, node)
                .open(&frame)
                .expect("the frame is addressed to its host");
            let (header, value) = Header::split(payload).unwrap();
            let mut effects = Effects::default();
            let mut reply = None;
            if let Role::Client(_) = self.cluster.role(node) {
                let message = Message {
                    from,
                    header: &header,
                    body: value,
                };
                reply = self.client.receive(self.now, message, &mut effects);
            }
            for effect in effects.iter() {
                if let Effect::Send {
                    to, header, body, ..
                } = effect
                {
                    self.fabric
                        .send(self.now, node, &self.packet(node, to, *header, body).frame);
                }
            }
            if let Some(reply) = reply
                && header.op != wire::REFUSED
            {
                let op = &mut self.history[header.request.get() as usize - 1];
                let number = |value: &[u8]| u32::from_le_bytes(*value.first_chunk().unwrap());
                op.end = op.end.min(self.now);
                match reply.kind {
                    ReplyKind::Read(value) => op.value = number(&value),
                    ReplyKind::Swapped(old) => {
                        op.kind = Kind::Cas;
                        op.expected = number(&old);
                    }
                    _ => {}
                }
            }
            self.inboxes[node.index()].push_back(Packet {
                from,
                header,
                frame: frame.clone(),
            });
        }
    }

    pub fn inbox(&mut self, replica: u16) -> &mut VecDeque<Packet> {
        &mut self.inboxes[self.cluster.replica(replica).index()]
    }

    /// Takes a replica's copy of a request off its link, as a loss would.
    pub fn take(&mut self, replica: u16, request: &Packet) -> Packet {
        let at = self
            .inbox(replica)
            .iter()
            .position(|packet| packet.header.request == request.header.request);
        self.inbox(replica)
            .remove(at.expect("the replica has a copy"))
            .unwrap()
    }

    /// Delivers `frame` to a replica, or wakes the replica if there is none. Returns what it sends.
    fn step_replica(&mut self, replica: u16, frame: Option<&[u8]>) -> Vec<Packet> {
        let from = self.cluster.replica(replica);
        let mut sent = Vec::new();
        let out = |output: Output<'_>| {
            let Output::Frame(frame) = output else {
                panic!("a replica must not send a request to the switch")
            };
            sent.push(Packet {
                from,
                header: Header::split(&frame[HEADERS..]).unwrap().0,
                frame: frame.to_vec(),
            });
        };
        let (process, store) = &mut self.replicas[usize::from(replica)];
        match frame {
            Some(frame) => process.receive(self.now, frame),
            None => process.wake(self.now),
        }
        process.flush(store, out);
        sent
    }

    /// Delivers a packet to a replica. Returns the packets that the replica sends, which have not
    /// reached the switch yet.
    pub fn deliver(&mut self, replica: u16, packet: &Packet) -> Vec<Packet> {
        self.step_replica(replica, Some(&packet.frame))
    }

    /// Delivers its copy of a request to a replica, and lets the answers reach the switch.
    pub fn answer(&mut self, replica: u16, request: &Packet) -> Vec<Packet> {
        let copy = self.take(replica, request);
        let sent = self.deliver(replica, &copy);
        sent.iter().for_each(|packet| self.switch(packet));
        sent
    }

    /// Delivers its copy of a request to a replica, and loses the answers.
    pub fn apply_silently(&mut self, replica: u16, request: &Packet) {
        let copy = self.take(replica, request);
        self.deliver(replica, &copy);
    }

    /// Lets this many milliseconds pass, in which nothing reaches a replica.
    pub fn skip(&mut self, milliseconds: u64) {
        self.now += milliseconds * 1_000_000;
    }

    /// Runs the cluster for this many milliseconds, and delivers every packet.
    pub fn run_for(&mut self, milliseconds: u64) {
        for _ in 0..milliseconds {
            self.now += 1_000_000;
            self.drain_fabric();
            for replica in 0..self.cluster.replicas {
                let mut sent = self.step_replica(replica, None);
                while let Some(packet) = self.inbox(replica).pop_front() {
                    sent.extend(self.deliver(replica, &packet));
                }
                sent.iter().for_each(|packet| self.switch(packet));
            }
        }
    }

    pub fn count(&self, replica: u16, counter: &str) -> u64 {
        self.replicas[usize::from(replica)].0.counters()[counter]
    }

    /// Delivers the first message with this op in a replica's inbox, and lets the answers reach the
    /// switch.
    pub fn handle(&mut self, replica: u16, op: u8) {
        let at = self
            .inbox(replica)
            .iter()
            .position(|packet| packet.header.op == op)
            .expect("the inbox has a message with this op");
        let packet = self.inbox(replica).remove(at).unwrap();
        self.deliver(replica, &packet)
            .iter()
            .for_each(|packet| self.switch(packet));
    }

    /// Returns the value that a read returned, or `None` if the read has not completed.
    pub fn result(&self, read: &Packet) -> Option<u32> {
        let op = &self.history[read.header.request.get() as usize - 1];
        (op.end != NEVER).then_some(op.value)
    }

    /// Returns the op of each reply that the client got for a request.
    pub fn replies(&self, request: &Packet) -> Vec<u8> {
        let inbox = self.inboxes[self.cluster.client(0).index()].iter();
        inbox
            .filter(|reply| reply.header.request == request.header.request)
            .map(|reply| reply.header.op)
            .collect()
    }

    fn recorded(&self) -> Vec<Operation> {
        self.history
            .iter()
            .filter(|op| op.kind == Kind::Write || op.end != NEVER)
            .copied()
            .collect()
    }

    pub fn is_linearizable(&self) -> bool {
        netlr_checker::check(&mut self.recorded(), SEARCH_BUDGET) == Verdict::Linearizable
    }

    pub fn is_regular(&self) -> bool {
        netlr_checker::check_regular(&mut self.recorded()) == Verdict::Regular
    }
}

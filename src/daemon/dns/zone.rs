//! The mesh's DNS records, and the response to a query for them. No I/O.

use std::collections::BTreeMap;
use std::net::IpAddr;

use hickory_proto::op::{
    Edns, Header, Message, MessageType, Metadata, OpCode, Query, ResponseCode,
};
use hickory_proto::rr::rdata::{A, AAAA, PTR, SOA};
use hickory_proto::rr::{DNSClass, Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::BinDecodable;
use ipnet::IpNet;

use super::DOMAIN;
use super::hostnames::NamedNode;

/// Seconds for which an answer or a denial may be cached. A query never leaves the host, so a cache
/// saves nothing and would only hide a node that has just come.
const TTL: u32 = 1;
/// The longest query, in bytes. It is the size that EDNS clients are told (RFC 9715).
pub(super) const MAX_QUERY: u16 = 1232;

pub(super) struct Zone {
    /// [`DOMAIN`].
    origin: Name,
    /// An address in these that no node has does not exist. Others are not ours to deny.
    overlays: [IpNet; 2],
    records: BTreeMap<Name, Vec<RData>>,
}

impl Zone {
    pub fn new(nodes: &[NamedNode], overlays: [IpNet; 2]) -> Self {
        // Labels as bytes skip IDNA, which hostnames have no need of.
        let origin = Name::from_labels(DOMAIN.split('.').map(str::as_bytes)).unwrap_or_default();
        let mut records = BTreeMap::from([(origin.clone(), vec![soa(&origin)])]);
        for node in nodes {
            let Ok(name) = origin.prepend_label(node.hostname.as_bytes()) else {
                continue;
            };
            let (v4, v6) = (node.address.address(), node.address6);
            for address in [IpAddr::V4(v4), IpAddr::V6(v6)] {
                records.insert(address.into(), vec![RData::PTR(PTR(name.clone()))]);
            }
            records.insert(name, vec![RData::A(A(v4)), RData::AAAA(AAAA(v6))]);
        }
        Self {
            origin,
            overlays,
            records,
        }
    }

    /// The response to one message. There is none to a response, or to less than a header.
    ///
    /// Every response fits in the 512 bytes that all clients take, so none is ever truncated.
    pub fn respond(&self, bytes: &[u8]) -> Option<Vec<u8>> {
        let header = Header::from_bytes(bytes).ok()?;
        if header.message_type != MessageType::Query {
            return None;
        }
        let mut response = Message::response(header.id, header.op_code);
        response.metadata = Metadata::response_from_request(&header);
        response.metadata.response_code = match Message::from_vec(bytes) {
            _ if header.op_code != OpCode::Query => ResponseCode::NotImp,
            Ok(request) => self.fill(&request, &mut response),
            Err(_) => ResponseCode::FormErr,
        };
        response.to_vec().ok()
    }

    fn fill(&self, request: &Message, response: &mut Message) -> ResponseCode {
        if request.edns.is_some() {
            let mut edns = Edns::new();
            edns.set_max_payload(MAX_QUERY);
            response.set_edns(edns);
        }
        let [query] = &request.queries[..] else {
            return ResponseCode::FormErr;
        };
        response.add_query(query.clone());
        if request.version() > 0 {
            return ResponseCode::BADVERS;
        }
        let is_transfer = matches!(query.query_type, RecordType::AXFR | RecordType::IXFR);
        if is_transfer || !matches!(query.query_class, DNSClass::IN | DNSClass::ANY) {
            return ResponseCode::Refused;
        }
        let code = self.look_up(query, &mut response.answers);
        response.metadata.authoritative = code != ResponseCode::Refused;
        // The SOA record tells a cache how long a denial holds (RFC 2308 §3).
        if response.answers.is_empty() && self.origin.zone_of(&query.name) {
            let soa = Record::from_rdata(self.origin.clone(), TTL, soa(&self.origin));
            response.add_authority(soa);
        }
        code
    }

    fn look_up(&self, query: &Query, answers: &mut Vec<Record>) -> ResponseCode {
        if let Some(records) = self.records.get(&query.name) {
            let wanted = |data: &&RData| {
                query.query_type == RecordType::ANY || query.query_type == data.record_type()
            };
            let record = |data: &RData| Record::from_rdata(query.name.clone(), TTL, data.clone());
            answers.extend(records.iter().filter(wanted).map(record));
            return ResponseCode::NoError;
        }
        if self.origin.zone_of(&query.name) {
            return ResponseCode::NXDomain;
        }
        let in_overlay = |net: &IpNet| self.overlays.iter().any(|overlay| overlay.contains(net));
        match query.name.parse_arpa_name().ok().filter(in_overlay) {
            Some(net) if net.prefix_len() == net.max_prefix_len() => ResponseCode::NXDomain,
            // Denying part of an address would deny all the addresses under it (RFC 8020).
            Some(_) => ResponseCode::NoError,
            None => ResponseCode::Refused,
        }
    }
}

/// There are no secondary servers, so the serial and the timers for transfers mean nothing.
fn soa(origin: &Name) -> RData {
    RData::SOA(SOA::new(origin.clone(), origin.clone(), 1, 0, 0, 0, TTL))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::hostnames::tests::named;
    use super::*;

    fn zone() -> Zone {
        let overlays = ["10.0.0.0/16", "fd00::/64"].map(|net| net.parse().unwrap());
        Zone::new(&named(&["Heron", "pi", "pi"]), overlays)
    }

    fn query(name: &str, kind: RecordType) -> Message {
        let mut query = Message::new(7, MessageType::Query, OpCode::Query);
        query.add_query(Query::query(Name::from_ascii(name).unwrap(), kind));
        query
    }

    fn ask(query: &Message) -> Message {
        Message::from_vec(&zone().respond(&query.to_vec().unwrap()).unwrap()).unwrap()
    }

    #[test]
    fn each_name_gets_its_records_or_the_right_denial() {
        use RecordType::{A, AAAA, ANY, AXFR, MX, PTR};
        use ResponseCode::{NXDomain, NoError, Refused};
        let reverse6 = Name::from("fd00::1".parse::<IpAddr>().unwrap()).to_ascii();
        for (name, kind, code, answers) in [
            ("hERon.Ukai.INTERNAL.", A, NoError, "10.0.0.1"),
            ("heron.ukai.internal.", AAAA, NoError, "fd00::1"),
            ("heron.ukai.internal.", ANY, NoError, "10.0.0.1 fd00::1"),
            ("heron.ukai.internal.", MX, NoError, ""),
            ("pi-10-0-0-3.ukai.internal.", A, NoError, "10.0.0.3"),
            ("ukai.internal.", A, NoError, ""),
            (
                "1.0.0.10.IN-ADDR.arpa.",
                PTR,
                NoError,
                "heron.ukai.internal.",
            ),
            (&reverse6, PTR, NoError, "heron.ukai.internal."),
            ("0.0.10.in-addr.arpa.", PTR, NoError, ""),
            ("9.0.0.10.in-addr.arpa.", PTR, NXDomain, ""),
            ("pi.ukai.internal.", A, NXDomain, ""),
            ("www.heron.ukai.internal.", A, NXDomain, ""),
            ("1.0.1.10.in-addr.arpa.", PTR, Refused, ""),
            ("heron.", A, Refused, ""),
            ("heron.xukai.internal.", A, Refused, ""),
            ("ukai.internal.", AXFR, Refused, ""),
        ] {
            let response = ask(&query(name, kind));
            let data = response
                .answers
                .iter()
                .map(|record| record.data.to_string());
            let found = (response.response_code, data.collect::<Vec<_>>().join(" "));
            assert_eq!(found, (code, answers.to_owned()), "{name} {kind}");
            assert_eq!(response.authoritative, code != Refused, "{name}");
            assert_eq!(response.queries[0].name.to_ascii(), name);
        }
    }

    #[test]
    fn the_longest_denial_has_its_lifetime_and_fits_in_512_bytes() {
        let name = format!(
            "{0}.{0}.{0}.{1}.UKAI.INTERNAL.",
            "a".repeat(63),
            "b".repeat(47)
        );
        let response = ask(query(&name, RecordType::A).set_edns(Edns::new()));
        assert!(matches!(&response.authorities[0].data, RData::SOA(soa) if soa.minimum == TTL));
        assert!(response.edns.is_some() && response.to_vec().unwrap().len() <= 512);
    }

    #[test]
    fn what_is_no_plain_query_gets_an_error_or_nothing() {
        let plain = || query("heron.ukai.internal.", RecordType::A);
        let code = |message: &Message| u16::from(ask(message).response_code);
        let (mut newer, mut update) = (Edns::new(), plain());
        newer.set_version(1);
        update.metadata.op_code = OpCode::Update;
        assert_eq!(code(plain().set_edns(newer)), 16);
        assert_eq!(code(&update), 4);
        assert_eq!(code(plain().add_query(Query::new())), 1);

        let bytes = plain().to_vec().unwrap();
        let cut_short = zone().respond(&bytes[..20]).unwrap();
        assert_eq!(cut_short[..4], [0, 7, 0x80, 1]);
        assert_eq!(zone().respond(&bytes[..11]), None);
        assert_eq!(zone().respond(&cut_short), None);
    }

    proptest! {
        #[test]
        fn a_damaged_query_never_gets_a_damaged_response(damage: [(u8, u8); 3]) {
            let mut query = query("1.0.0.10.in-addr.arpa.", RecordType::PTR);
            let mut bytes = query.set_edns(Edns::new()).to_vec().unwrap();
            for (at, byte) in damage {
                let at = usize::from(at) % bytes.len();
                bytes[at] = byte;
            }
            if let Some(response) = zone().respond(&bytes) {
                prop_assert_eq!(&Message::from_vec(&response).unwrap().id.to_be_bytes(), &bytes[..2]);
            }
        }
    }
}

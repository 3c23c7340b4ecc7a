-- A Wireshark dissector for what ukai adds to Geneve and OLSR. docs/wire.md has the formats.
--
--   tshark -X lua_script:ukai.lua -r mesh.pcap -O ukai
--
-- A format is a list of readers. A reader takes a tree, a buffer and an offset, adds its fields,
-- and returns the offset after them.

-- luacheck: read globals Proto ProtoField ProtoExpert Field UInt64 base expert ENC_UTF_8 register_postdissector

local ukai = Proto("ukai", "ukai mesh")
local geneve_start = Field.new("geneve.version")

local CLASS, OLSR_PORT, CONTROL_FLAG = 0xff55, 698, 0x80
local IPV4, SEALED = 0x0800, 0x88b5
local MAPPED = string.rep("\0", 10) .. "\255\255"
local SHORT = "too short for its format"

local too_short = ProtoExpert.new("ukai.short", "Too short", expert.group.MALFORMED, expert.severity.ERROR)
ukai.experts = { too_short }

-- Readers

local fields = {}

-- Formats that share a field's name share the field, so that one filter finds it in all of them.
local function field(kind, name, ...)
    fields[name] = fields[name] or ProtoField[kind]("ukai." .. name, ...)
    return fields[name]
end

local function take(buffer, at, length)
    if at + length > buffer:len() then error(SHORT, 0) end
    return buffer(at, length)
end

local function fixed(length, ...)
    local shown = { ... }
    return function(tree, buffer, at)
        local range = take(buffer, at, length)
        for _, one in ipairs(shown) do tree:add(one, range) end
        return at + length
    end
end

local function node(name, label) return fixed(4, field("ipv4", name, label)) end
local function number(bits, name, label) return fixed(bits / 8, field("uint" .. bits, name, label)) end
local function hex(bits, name, label) return fixed(bits / 8, field("uint" .. bits, name, label, base.HEX)) end
local function flag(mask, name, label) return field("bool", name, label, 8, nil, mask) end
local function flags(...) return fixed(1, ...) end
local function reserved(length) return fixed(length) end

local function all(readers)
    return function(tree, buffer, at)
        for _, read in ipairs(readers) do at = read(tree, buffer, at) end
        return at
    end
end

local function repeated(readers)
    local read = all(readers)
    return function(tree, buffer, at)
        while at < buffer:len() do at = read(tree, buffer, at) end
        return at
    end
end

-- A length of `width` bytes, and then that much UTF-8, padded to a multiple of four.
local function text(width, name, label)
    local shown = field("string", name, label)
    return function(tree, buffer, at)
        local length = take(buffer, at, width):uint()
        if length > 0 then tree:add_packet_field(shown, take(buffer, at + width, length), ENC_UTF_8) end
        return at + width + length + -length % 4
    end
end

-- Sixteen bytes, in which an IPv4 address is written as ::ffff:a.b.c.d.
local function address(name, label)
    local ipv4, ipv6 = node(name, label), fixed(16, field("ipv6", name .. "6", label))
    return function(tree, buffer, at)
        if take(buffer, at, 12):raw() == MAPPED then return ipv4(tree, buffer, at + 12) end
        return ipv6(tree, buffer, at)
    end
end

-- Formats

local stamp = all {
    flags(flag(1, "stamp", "Stamped"), flag(2, "stamp.ask", "Asks for feedback")),
    number(16, "stamp.sequence", "Link sequence"),
    number(16, "stamp.sent", "Sent at (ms)"),
}
local mark = all {
    node("mark.from", "Marked link from"),
    node("mark.to", "Marked link to"),
    node("centre", "Congestion centre"),
}
local to = node("to", "To")
local prefixes = repeated {
    address("prefix", "Prefix"),
    number(8, "prefix_length", "Prefix length"),
    flags(flag(1, "prefix_own", "An address of the node")),
    reserved(2),
}
local relays = repeated { node("route.hop", "Relay") }

local buckets = repeated { hex(32, "pull.bucket", "Bucket") }
local hello_head = all {
    hex(16, "hello.crowd", "Crowd and flags"),
    number(8, "hello.interval", "Interval (coded)"),
    number(8, "node.willingness", "Willingness"),
}
local link_code = number(8, "hello.code", "Link code")
local link = all {
    node("link.node", "Neighbour"),
    number(8, "link.lq", "LQ"),
    number(8, "link.nlq", "NLQ"),
    hex(16, "link.cost", "Cost and flags"),
}
local function link_block(tree, buffer, at)
    local stop = at + take(buffer, at + 2, 2):uint()
    at = link_code(tree, buffer, at) + 3
    while at < stop do at = link(tree, buffer, at) end
    return at
end
local hello_update = all { hello_head, repeated { link_block } }

local loop_out, loop_back = node("loop.out", "Out by"), node("loop.back", "Back by")
local function loop(tree, buffer, at)
    local outward = take(buffer, at, 2):uint()
    at = at + 2
    for _ = 1, outward do at = loop_out(tree, buffer, at) end
    return repeated { loop_back }(tree, buffer, at)
end
local search = all {
    to,
    node("search.target", "Sought"),
    flags(flag(1, "search.homed", "The turn has a way to the origin"), flag(2, "search.leaf", "Relays nothing")),
    number(8, "search.sendings", "Sendings"),
    loop,
}

local epoch = number(16, "stream.epoch", "Epoch")
local stream = all { node("stream.source", "Source"), address("group", "Group"), epoch }
local receipt = all {
    number(32, "receipt.sequence", "Packet"),
    hex(32, "receipt.earlier", "Earlier packets"),
    node("receipt.upstream", "Upstream"),
}
local forwarder = flag(2, "reply.forwarder", "Forwarder")
local carriages = { [0] = "Forwarded", "Flooded", "Resent" }

local session = fixed(10, field("bytes", "session", "Session"))
local challenge = all { session, fixed(10, field("bytes", "nonce", "Nonce")) }
local roster = all { reserved(16), number(32, "roster.version", "Roster version"), reserved(4) }
local attempt = hex(64, "join.attempt", "Attempt")
local to_all, count = flag(0x80, "seal.to_all", "For all who hear it"), field("uint64", "seal.count", "Count")
local function counter(tree, buffer, at)
    local range = take(buffer, at, 6)
    tree:add(to_all, buffer(at, 1))
    tree:add(count, range, UInt64(buffer(at + 2, 4):uint(), buffer(at, 2):uint() % 0x8000))
    return at + 6
end

local flow = all {
    number(32, "flow.serial", "Serial"),
    hex(16, "flow.label", "Flow label"),
    hex(8, "flow.class", "Traffic class"),
    flags(flag(1, "flow.elastic", "Adapts its rate")),
}
local stream_dscp, last_stamp = number(8, "sack.dscp", "DSCP"), number(16, "stamp.sequence", "Link sequence")

local options = {
    [0x81] = {
        "Hop",
        node("origin", "Origin"),
        node("destination", "Destination"),
        node("from", "Last hop"),
        number(16, "distance", "Distance (ETX in 16ths)"),
        number(8, "hop_limit", "Hop limit"),
        stamp,
    },
    [0x82] = { "Route", relays },
    [0x86] = { "StrictRoute", relays },
    [0x03] = { "Detour", repeated { mark } },
    [0x84] = {
        "Fragment",
        number(16, "fragment.id", "Packet"),
        number(8, "fragment.index", "Piece"),
        number(8, "fragment.count", "Pieces"),
    },
    [0x0c] = { "Flow", flow },
    [0x8c] = { "ReroutedFlow", flow },
    [0x0d] = {
        "Sequence",
        number(16, "sequence", "Number"),
        fixed(
            2,
            field("uint16", "sequence.dscp", "DSCP", base.DEC, nil, 0xfc00),
            field("uint16", "sequence.behind", "Since the oldest kept", base.DEC, nil, 0x03ff)
        ),
    },
    [0x05] = { "Peer" },
    [0x87] = { "Seal", session, counter },
    [0x88] = { "Multicast", epoch, fixed(2, field("uint16", "carriage", "Carriage", base.DEC, carriages)), receipt },
}

-- Wireshark's own OLSR dissector shows the bodies of those that have only a name here.
local messages = {
    [1] = { "HELLO" },
    [2] = { "TC" },
    [3] = { "MID" },
    [4] = { "HNA" },
    [201] = { "LQ_HELLO" },
    [202] = { "LQ_TC" },
    [140] = {
        "NodeInfo",
        hex(64, "node.instance", "Instance"),
        number(32, "node.age", "Age (s)"),
        number(8, "node.willingness", "Willingness"),
        flags(flag(1, "node.fixed", "Address set by hand")),
        reserved(1),
        text(1, "node.name", "Name"),
    },
    [141] = { "HNA6", prefixes },
    [142] = { "Digest", hex(32, "digest", "Digest"), repeated { hex(32, "digest.extensions", "Of extensions") } },
    [143] = { "Pull", buckets },
    [144] = { "Probe", to, number(16, "probe.sent", "Sent (ms)"), reserved(1), stamp },
    [145] = {
        "Feedback",
        to,
        number(16, "feedback.sequence", "Newest link sequence"),
        number(16, "feedback.received", "Received"),
        number(16, "feedback.delay", "Queueing delay (ms)"),
        number(16, "feedback.largest", "Largest datagram"),
    },
    [146] = {
        "Notice",
        mark,
        reserved(3),
        flags(flag(1, "notice.clear", "Clear again"), flag(2, "notice.severe", "Severe"),
            flag(4, "notice.lossy", "Lossy")),
    },
    [147] = {
        "Watch",
        node("mark.to", "Marked link to"),
        number(32, "watch.packets", "Packets a second"),
        number(32, "watch.bytes", "Bytes a second"),
    },
    [148] = { "HelloUpdate", hello_update },
    [149] = { "ExtensionPull", buckets },
    [150] = { "Lreq", search },
    [151] = { "Lconf", search },
    [152] = { "Lstop", search },
    [153] = {
        "Lcheck",
        reserved(1),
        flags(flag(1, "check.answer", "Answer"), flag(2, "check.curious", "Asks for an Lintro")),
        loop,
    },
    [154] = { "Lintro", number(16, "intro.validity", "Validity (s)"), text(2, "node.name", "Name"), prefixes },
    [155] = { "Lhint" },
    [160] = {
        "Join_Query",
        stream,
        number(16, "query.round", "Round"),
        number(16, "query.interval", "Interval (ms)"),
        number(16, "query.hops", "Hops from the source"),
        number(32, "query.cost", "Cost from the source (ETX in 256ths)"),
    },
    [161] = {
        "Join_Reply",
        stream,
        reserved(1),
        flags(flag(1, "reply.is_member", "Member"), forwarder, flag(4, "reply.supported", "Supported")),
        to,
        repeated { node("reply.member", "Member behind") },
    },
    [162] = { "SG_CONS", stream, reserved(2), node("support.upper", "Upper"), node("support.lower", "Lower") },
    [163] = { "SG_CONS_Reply", stream, reserved(1), flags(forwarder), to },
    [164] = { "Ack", stream, reserved(1), flags(flag(1, "ack.needless", "A resend was needless")), receipt },
    [165] = { "Brake", stream, reserved(2), number(32, "brake.packets", "Packets a second") },
    [203] = {
        "Sack",
        reserved(3),
        stream_dscp,
        last_stamp,
        number(16, "sack.next", "First missing"),
        repeated { hex(32, "sack.arrived", "Arrived") },
    },
    [204] = { "SackRequest", reserved(3), stream_dscp, last_stamp, number(16, "sack.oldest", "Oldest kept") },
    [170] = { "Challenge", challenge },
    [171] = { "Answer", challenge },
    [210] = { "Summary", roster, hex(64, "roster.partial", "Partly held"), hex(64, "roster.pages", "Its pages") },
    [211] = { "Page", roster, number(8, "roster.page", "Page"), number(8, "roster.count", "Of") },
    [212] = { "Knock", attempt },
    [213] = { "Offer", attempt },
    [214] = { "Request", attempt },
    [215] = { "Welcome", attempt },
    [216] = { "Refusal", attempt, number(8, "join.refusal", "Reason") },
}

local option_field = field("string", "option", "Option")
local message_field = field("string", "message", "Message")
local originator = field("ipv4", "originator", "Originator")

for _, one in pairs(fields) do ukai.fields[#ukai.fields + 1] = one end

-- Datagrams

-- Adds an option or a message, whose first `head` bytes the caller has read. Returns its item.
local function show(tree, label, format, range, head)
    local item = tree:add(label, range, format[1])
    local buffer, at = range:tvb(), head
    local ok, problem = pcall(function()
        for index = 2, #format do at = format[index](item, buffer, at) end
    end)
    if problem == SHORT then
        item:add_proto_expert_info(too_short)
    elseif not ok then
        error(problem, 0)
    end
    return item
end

local function format_of(formats, kind)
    return formats[kind] or { "Unknown " .. kind }
end

-- Gives the options of our class, as far as they were captured.
local function find_options(buffer, header_length)
    local found, at, limit = {}, 8, math.min(header_length, buffer:len())
    while at + 4 <= limit do
        local length = 4 + buffer(at + 3, 1):uint() % 32 * 4
        if at + length > limit then break end
        if buffer(at, 2):uint() == CLASS then found[#found + 1] = buffer(at, length) end
        at = at + length
    end
    return found
end

-- The same for the messages of a control datagram, whose inner IPv4 header is at `ip`.
local function find_messages(buffer, ip)
    local found = {}
    if ip + 20 > buffer:len() or buffer(ip + 9, 1):uint() ~= 17 then return found end
    local udp = ip + buffer(ip, 1):uint() % 16 * 4
    if udp + 8 > buffer:len() or buffer(udp + 2, 2):uint() ~= OLSR_PORT then return found end
    local at = udp + 12
    while at + 12 <= buffer:len() do
        local length = buffer(at + 2, 2):uint()
        if length < 12 or at + length > buffer:len() then break end
        found[#found + 1] = buffer(at, length)
        at = at + length
    end
    return found
end

function ukai.dissector(_, pinfo, root)
    local start = geneve_start()
    if not start then return end
    local buffer = start.source(start.offset):tvb()
    if buffer:len() < 8 then return end
    local header_length = 8 + buffer(0, 1):uint() % 64 * 4
    local control, protocol = buffer(1, 1):uint() >= CONTROL_FLAG, buffer(2, 2):uint()
    local its_options = find_options(buffer, header_length)
    local its_messages = control and protocol == IPV4 and find_messages(buffer, header_length) or {}
    if #its_options + #its_messages == 0 then return end

    local tree, summary = root:add(ukai, buffer()), {}
    local mentioned = { Hop = true, Seal = true, Flow = true, Sequence = true }
    local function mention(name)
        if not mentioned[name] then summary[#summary + 1] = name end
        mentioned[name] = true
    end
    if protocol == SEALED then mention(control and "Sealed control" or "Sealed data") end
    for _, range in ipairs(its_options) do
        local format = format_of(options, range(2, 1):uint())
        show(tree, option_field, format, range, 4)
        mention(format[1])
    end
    for _, range in ipairs(its_messages) do
        local format = format_of(messages, range(0, 1):uint())
        show(tree, message_field, format, range, 12):add(originator, range(4, 4))
        mention(format[1])
    end

    local line = table.concat(summary, ", ")
    if #its_messages > 0 or protocol == SEALED then
        pinfo.cols.protocol, pinfo.cols.info = "ukai", line
    elseif line ~= "" then
        pinfo.cols.info:append(" [" .. line .. "]")
    end
end

-- It runs after Geneve instead of calling it: a cut frame's exception would unwind through Lua,
-- which in Wireshark 4.0 fails on every frame once that has happened some 200 times.
register_postdissector(ukai)

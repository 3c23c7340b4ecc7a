# shellcheck shell=bash
# The vocabulary of a script that plays in a lab of its own: a test, a scene of the demo or a
# benchmark. The script sources this file, calls `topology`, and goes on inside that lab.

set -euo pipefail
shopt -s inherit_errexit
source "${BASH_SOURCE[0]%/*}/base.sh"

script=$(realpath "$0")
script_arguments=("$@")
traffic=$checkout/netns/traffic.py

# topology [LAB OPTION...] <FILE: runs the script again in a new lab, and there in an empty folder.
topology() {
    if [[ ${UKAI_SCENE-} != "$script" ]]; then
        [[ -z ${UKAI_KEYED-} ]] || set -- --keyed "$@"
        [[ -z ${UKAI_MEMBERS-} ]] || set -- --members "$@"
        UKAI_SCENE=$script exec "$checkout/netns/lab" up "$@" - "$script" "${script_arguments[@]}"
    fi
    unset UKAI_SCENE
    mkdir "$LAB/work"
    cd "$LAB/work"
}

on() {
    lab run "$@"
}

# await_all PID...: unlike a plain wait, fails if any of them did.
await_all() {
    local pid
    for pid; do wait "$pid"; done
}

# ask HOST VIEW JQ-ARGUMENT...: queries one of ukai's views. False or null is a failure.
ask() {
    on "$1" ukai "$2" --json | jq -er "${@:3}"
}

holds() {
    ask "$@" >/dev/null
}

# reaches HOST DESTINATION [PING OPTION...]
reaches() {
    on "$1" ping -nqc 1 -W 1 "${@:3}" "$2" &>/dev/null
}

# await_reply HOST DESTINATION [SECONDS]: returns within about 0.06 s of the path first working.
await_reply() {
    # shellcheck disable=SC2016 # The inner shell expands it.
    on "$1" timeout "${3:-30}" sh -c 'until ping -nqc 1 -W 0.05 "$0"; do sleep 0.01; done' "$2" \
        &>/dev/null || die "$1 does not reach $2 within ${3:-30} s"
}

# Waits until every host has a route to every other.
await_routes() {
    local host others=$(($(lab hosts | wc -l) - 1))
    for host in $(lab hosts); do
        within 60 holds "$host" status ".reachable >= $others" || die "$host lacks some routes"
    done
}

# The time, as now_ms gives it, at which the last router was started.
last_start() {
    stat -c %.3Y "$LAB"/hosts/*/pid | tr -d . | sort -n | tail -n 1
}

# await_uptime SECONDS: returns once the last router to start has run that long.
await_uptime() {
    sleep "$(jq -n "[$1 - $(since "$(last_start)"), 0] | max")"
}

stop_all() {
    local host
    for host in $(lab hosts); do lab stop "$host"; done
}

# restart_all FLAG...
restart_all() {
    local host starts=()
    stop_all
    for host in $(lab hosts); do
        lab start "$host" "$@" &
        starts+=($!)
    done
    await_all "${starts[@]}"
}

has_link_local() {
    [[ $(ip -n "$1" -6 address show dev eth0 -tentative) ]]
}

await_link_local() {
    within 10 has_link_local "$1" || die "$1 has no IPv6 link-local address"
}

# is_listening HOST PORT
is_listening() {
    [[ $(on "$1" ss -Hltun "sport = $2") ]]
}

await_port() {
    within 20 is_listening "$1" "$2" || die "nothing listens on port $2 of $1"
}

# flow FROM TO RATE SIZE SECONDS [ADDRESS]: sends RATE datagrams a second, and prints what arrived
# as one JSON object per receiver. For a multicast ADDRESS, TO is a comma-separated list.
flow() {
    local from=$1 address=${6:-$2} port=$((20000 + BASHPID % 10000)) host receivers=()
    local stream=("$address" "$port" --rate "$3" --seconds "$5")
    for host in ${2//,/ }; do
        lab run "$host" "$traffic" receive "${stream[@]}" &
        receivers+=($!)
    done
    for host in ${2//,/ }; do await_port "$host" "$port"; done
    on "$from" "$traffic" send "${stream[@]}" --size "$4"
    sleep 1
    kill "${receivers[@]}"
    await_all "${receivers[@]}"
}

# iperf FROM TO OPTION...: one run of iperf3, as JSON. $iperf_address picks another address of TO.
iperf() {
    local port=$((30000 + BASHPID % 2000)) server
    lab run "$2" iperf3 --server --one-off --port $port ${iperf_address:+--bind "$iperf_address"} >/dev/null &
    server=$!
    await_port "$2" $port
    on "$1" timeout 120 iperf3 --client "${iperf_address:-$2}" --port $port --json "${@:3}"
    wait $server
}

# median_ping HOST DESTINATION OPTION...: the median round trip, in milliseconds.
median_ping() {
    { on "$1" ping -n "${@:3}" "$2" || true; } | sed -n 's/.* time=\([0-9.]*\) ms.*/\1/p' |
        jq -es 'sort | .[length / 2 | floor]'
}

# The bytes that all hosts have put on the medium, Ethernet headers included.
bytes_sent() {
    ip -json -stats link show master air | jq '[.[].stats64.rx.bytes] | add'
}

# idle_bytes FROM FOR: what a host sends a second, on average, in FOR seconds from an uptime of FROM.
idle_bytes() {
    local began before
    await_uptime "$1"
    began=$(now_ms) before=$(bytes_sent)
    sleep "$2"
    jq -n "($(bytes_sent) - $before) / $(since "$began") / $(lab hosts | wc -l)"
}

# memory_mb HOST FIELD: VmRSS or VmHWM of the host's router.
memory_mb() {
    awk -v field="$2:" '$1 == field { print $2 * 1024 / 1e6 }' "/proc/$(lab pid "$1")/status"
}

# start_capture HOST FILE [TCPDUMP ARGUMENT...]: records a host's radio until stop_capture. The
# host - stands for the whole medium.
start_capture() {
    local tcpdump=(lab run "$1" tcpdump -i eth0)
    [[ $1 != - ]] || tcpdump=(tcpdump -i air)
    rm -f "$2.log"
    "${tcpdump[@]}" -B 16384 -s 2048 --immediate-mode -Uw - "${@:3}" >"$2" 2>"$2.log" &
    capture=$!
    within 20 grep -qs listening "$2.log" || die "tcpdump did not start: $(<"$2.log")"
}

stop_capture() {
    sleep 0.2
    kill "$capture"
    wait "$capture"
}

# count_frames NAME NFT-MATCH...: counts transmissions on the medium, for `frames NAME`.
count_frames() {
    nft -f - <<<"add chain bridge air sent { type filter hook prerouting priority 0; }
        add counter bridge air $1
        add rule bridge air sent ${*:2} counter name $1"
}

frames() {
    nft --json list counter bridge air "$1" | jq -e '.nftables[].counter.packets | numbers'
}

# queueing_ms FROM TO: what the overlay adds to a ping while TCP fills the link between two
# neighbours. A ping over the bare link at the same time takes out the link's own queue.
queueing_ms() {
    local load bare
    iperf "$1" "$2" --time 7 >load.json &
    load=$!
    sleep 2
    median_ping "$1" "$2.radio" -c 80 -i 0.05 >bare &
    bare=$!
    median_ping "$1" "$2" -c 80 -i 0.05 >overlay
    await_all $bare $load
    jq -n "$(<overlay) - $(<bare)"
}

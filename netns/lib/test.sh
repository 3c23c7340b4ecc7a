# shellcheck shell=bash
# What a test adds to a scene: checks that print their figure, and the routers' logs on failure.

source "${BASH_SOURCE[0]%/*}/scene.sh"

finish() {
    local status=$? log
    [[ $PWD == "${LAB-}/work" ]] || exit $status
    if grep -s panicked "$LAB"/hosts/*/log; then status=1; fi
    if ((status)); then
        [[ ! ${failure-} ]] || echo "$failure"
        for log in "$LAB"/hosts/*/log; do
            [[ ! -s $log ]] || sed -E "/ is up as | using eth0 /d; s|^|$(basename "${log%/log}"): |" "$log" | tail -n 4
        done | tail -n 40
    fi
    exit $status
}
trap finish EXIT
set -E
# Printed only at the end, since the failing command's output may be redirected.
trap 'failure="failed: $BASH_COMMAND (lines $LINENO ${BASH_LINENO[*]::${#BASH_LINENO[@]}-1})"' ERR

# skip REASON: ends a test that lacks a tool or a file. The status is Automake's for a skip.
skip() {
    echo "$1"
    exit 77
}

# strict_or STRICT GENEROUS: the product's promise with --strict, else what a busy machine can keep.
strict_or() {
    if [[ ${UKAI_STRICT-} ]]; then echo "$1"; else echo "$2"; fi
}

# expect WHAT VALUE COMPARISON LIMIT
expect() {
    [[ $2 =~ ^-?[0-9.]+(e-?[0-9]+)?$ ]] || die "$1: no figure, but ${2@Q}"
    printf '%s: %.5g (%s %s)\n' "$@"
    jq -en "$2 $3 $4" >/dev/null || die "$1 is out of bounds"
}

# expect_time WHAT SECONDS STRICT GENEROUS
expect_time() {
    expect "$1, s" "$2" '<=' "$(strict_or "$3" "$4")"
}

# expect_delivery FILE PERCENT: every receiver of a flow got that share, and nothing twice.
expect_delivery() {
    expect 'delivered, %' "$(jq -s 'map(.percent) | min' "$1")" '>=' "$2"
    expect duplicates "$(jq -s 'map(.duplicates) | add' "$1")" == 0
}

# check WHAT COMMAND...
check() {
    "${@:2}" || die "not so: $1"
    echo "$1"
}

# eventually WHAT COMMAND...
eventually() {
    check "$1" within 30 "${@:2}"
}

not() {
    ! "$@"
}

# says HOST PATTERN UKAI-ARGUMENT...: a command's output matches, in any letter case.
says() {
    local output
    output=$(on "$1" ukai "${@:3}") && grep -qiE -- "$2" <<<"$output"
}

# copies FROM TO SIZE [ADDRESS]: a random file of that size arrives whole over TCP.
copies() {
    local server address=${4:-$2} listen=TCP4-LISTEN
    [[ $address != *:* ]] || listen=TCP6-LISTEN address=[$address]
    head -c "$3" /dev/urandom >sent
    lab run "$2" timeout 90 socat -u $listen:5000,reuseaddr CREATE:received &
    server=$!
    await_port "$2" 5000
    on "$1" timeout 90 socat -u OPEN:sent "TCP:$address:5000" && wait $server && cmp sent received
}

# carries FROM TO SIZE ADDRESS [SEND OPTIONS [RECEIVE OPTIONS]]: socat gets one datagram across.
carries() {
    local receiver status=0
    head -c "$3" /dev/urandom >sent
    lab run "$2" socat -u -b 65536 "UDP4-RECV:5000${6:+,$6}" CREATE:received &
    receiver=$!
    await_port "$2" 5000
    on "$1" socat -u -b 65536 OPEN:sent "UDP4-DATAGRAM:$4:5000${5:+,$5}"
    within 5 cmp -s sent received || status=1
    kill $receiver
    wait $receiver || true
    return $status
}

# route_to HOST DESTINATION JQ-FILTER: queries the host's route to another host.
route_to() {
    ask "$1" routes --arg to "$(lab address "$2")" "first(.[] | select(.destination == \$to)) | $3"
}

# goes_via HOST DESTINATION NEXT-HOP
goes_via() {
    [[ $(route_to "$1" "$2" .next_hop) == "$(lab address "$3")" ]]
}

# cable HOST ADDRESS/LEN HOST ADDRESS/LEN: a wire apart from the medium. Each end is named for the
# host at the other.
cable() {
    ip -n "$1" link add "to-$3" up type veth peer name "to-$1" netns "$3"
    ip -n "$3" link set "to-$1" up
    ip -n "$1" address add "$2" broadcast + dev "to-$3"
    ip -n "$3" address add "$4" broadcast + dev "to-$1"
}

# slow_cable HOST ADDRESS/LEN HOST ADDRESS/LEN DELAY-MS [BEACON-MS]: a cable that delays each frame.
# Those for the second host also wait for the next beacon, as for a station in power save.
slow_cable() {
    python3 "$checkout/netns/delay.py" "$1$3" "$5" "${6:-0}" &>/dev/null &
    eventually 'the slow cable is made' ip link set "$1$3-b" down &>/dev/null
    ip link set "$1$3-a" netns "$1" name "to-$3" up
    ip link set "$1$3-b" netns "$3" name "to-$1" up
    ip -n "$1" address add "$2" broadcast + dev "to-$3"
    ip -n "$3" address add "$4" broadcast + dev "to-$1"
}

# diagnoses HOST CODE: the host's status gives that diagnosis.
diagnoses() {
    holds "$1" status "any(.diagnoses[]; .code == \"$2\")"
}

# has_kernel_route HOST PREFIX: the host's kernel sends that prefix into the mesh.
has_kernel_route() {
    [[ $(ip -n "$1" route show "$2" dev ukai0) ]]
}

# decode FILE TSHARK-ARGUMENT...
decode() {
    HOME=$PWD tshark -nr - "${@:2}" <"$1" 2> >(grep -v '^Running as user' >&2)
}

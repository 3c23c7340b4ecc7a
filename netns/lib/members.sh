# shellcheck shell=bash
# Member networks in a lab.

state_of() {
    echo "$LAB/hosts/$1/state"
}

# invite HOST FLAG...: sets `code`, and `inviter` to the process that waits for its use.
invite() {
    local printed
    printed=$(mktemp -p "$LAB")
    lab run "$1" ukai invite "${@:2}" >"$printed" 2>>"$LAB/hosts/$1/log" &
    inviter=$!
    within 20 test -s "$printed" || die "ukai invite printed no code on $1"
    read -r code <"$printed"
}

# Makes the first host the founder and the others members, each at its usual address. They join on
# the founder's loopback, since most are out of its range.
enrol_hosts() {
    local founder host code inviter
    read -r founder <"$LAB/names"
    lab run "$founder" ukai create --state-dir "$(state_of "$founder")" >/dev/null
    lab start "$founder"
    for host in $(tail -n +2 "$LAB/names"); do
        invite "$founder"
        lab run "$founder" ukai join "$code" --peer 127.0.0.1 --name "$host" \
            --state-dir "$(state_of "$host")" >/dev/null
        wait "$inviter"
    done
    lab stop "$founder"
}

# shellcheck shell=bash
# Headless Chromium on a host of the lab, driven through WebDriver. It goes on top of scene.sh.

readonly webdriver_port=9515

# webdriver PATH <JSON: posts a command, and prints its value.
webdriver() {
    on "$browser_host" curl -sS --noproxy '*' --fail-with-body --max-time 120 --data-binary @- \
        "http://127.0.0.1:$webdriver_port/session$1" | jq -c .value
}

# start_browser HOST. The lab runs as root, for whom Chromium starts only without its sandbox.
start_browser() {
    browser_host=$1
    HOME=$PWD TMPDIR=$PWD lab run "$1" chromedriver --port=$webdriver_port &>chromedriver.log &
    await_port "$1" $webdriver_port
    browser_session=/$(jq -n '{capabilities: {alwaysMatch: {"goog:chromeOptions": {args: $ARGS.positional}}}}' \
        --args -- --headless --no-sandbox --disable-gpu --disable-quic --no-proxy-server \
        --disable-background-networking --disable-component-update --window-size=1280,800 |
        webdriver '' | jq -er .sessionId)
}

# visit URL: returns once the page has loaded.
visit() {
    jq -n --arg url "$1" '{$url}' | webdriver "$browser_session/url" >/dev/null
}

# evaluate EXPRESSION: prints the value of JavaScript in the page, as JSON.
evaluate() {
    jq -n --arg script "return $1" '{$script, args: []}' | webdriver "$browser_session/execute/sync"
}

page_holds() {
    [[ $(evaluate "$1") == true ]]
}

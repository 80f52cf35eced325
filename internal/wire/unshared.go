package wire

// UnsharedHeader is the response header that names the rule which keeps peers from sharing some media.
const UnsharedHeader = "Peeredge-Unshared"

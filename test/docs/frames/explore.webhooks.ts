try {
  // sample: webhooks
} catch (error) {
  console.log(String(error));
}
// prints: webhooks

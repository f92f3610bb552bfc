// Types each query into the web page on a phone-sized screen, and prints as JSON what it showed and what went wrong.
//
//   node page.ts URL QUERY...

import { launch } from './chromium.ts'

const [url, ...queries] = process.argv.slice(2)
const [problems, texts, backgrounds]: string[][] = [[], [], []]

const browser = await launch()
try {
  const page = await browser.newPage({ viewport: { width: 360, height: 740 } })
  page.on('dialog', (dialog) => {
    problems.push('a script ran')
    void dialog.dismiss()
  })
  page.on('request', (request) => request.url().startsWith(url) || problems.push(`it asked for ${request.url()}`))
  page.on('console', (message) => message.text().includes('Content Security Policy') && problems.push(message.text()))

  const policy = (await page.goto(url))?.headers()['content-security-policy'] ?? ''
  if (!policy.startsWith("default-src 'none'") || policy.includes('unsafe')) problems.push(`its policy is "${policy}"`)

  for (const query of queries) {
    await page.getByRole('searchbox').fill(query)
    await page.getByRole('button', { name: 'Explain' }).click()
    await page.waitForURL((now) => now.searchParams.get('q') === query)
    texts.push(await page.locator('main').innerText())
    if ((await page.getByRole('searchbox').inputValue()) !== query) problems.push(`${query} was not kept`)
    if ((await page.locator('script, main img, [onerror]').count()) > 0) problems.push(`${query} added markup`)
    if (await page.evaluate('document.documentElement.scrollWidth > innerWidth')) problems.push(`${query} is too wide`)
  }
  for (const colorScheme of ['light', 'dark'] as const) {
    await page.emulateMedia({ colorScheme })
    backgrounds.push(await page.evaluate('getComputedStyle(document.body).backgroundColor'))
  }
  console.log(JSON.stringify({ problems, texts, backgrounds }))
} finally {
  await browser.close()
}
